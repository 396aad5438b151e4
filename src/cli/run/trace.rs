//! `--trace`: the events that ran, as JSON lines or for Perfetto.

use std::collections::HashSet;
use std::fmt::Write;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use anyhow::{Context, ensure};
use serde_json::json;

use crate::cli::output::{self, Extent, Output};
use crate::cli::values::{self, VirtualTime};
use crate::trace::{Event, Trace};
use crate::{Moment, Monitor};

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Tracing")]
pub struct TraceFlags {
    /// Write the events that run to this file, or to stdout for `-`
    #[arg(long, value_name = "FILE")]
    pub trace: Option<PathBuf>,
    /// One JSON object a line, or a file for Perfetto [default: perfetto if FILE ends in .json, otherwise jsonl]
    #[arg(long, value_name = "FORMAT")]
    trace_format: Option<Format>,
    /// Only the events of these LPs: numbers, ranges or names, as in 3,10-19
    #[arg(long, value_name = "LPS")]
    trace_lp: Vec<String>,
    /// Only the events from this time on
    #[arg(long, value_name = "T", value_parser = values::virtual_time)]
    trace_from: Option<VirtualTime>,
    /// Only the events before this time
    #[arg(long, value_name = "T", value_parser = values::virtual_time)]
    trace_until: Option<VirtualTime>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    Jsonl,
    Perfetto,
}

/// The model's LPs.
pub struct Names {
    /// How many there are.
    pub lps: u32,
    /// The name of one, if it has any.
    pub of: Box<dyn Fn(u32) -> Option<String> + Send + Sync>,
}

/// The open file. The run's trace has a clone, to write the events.
#[derive(Clone)]
pub struct TraceFile {
    output: Arc<Output>,
    format: Format,
    /// Set once the start of Perfetto's list has been written.
    has_begun: Arc<OnceLock<()>>,
}

/// Perfetto's file is a list. Its first item names the process, so that each later one can begin with a comma.
const LIST_START: &str = "[{\"ph\":\"M\",\"pid\":1,\"name\":\"process_name\",\"args\":{\"name\":\"LPs\"}}\n";

impl TraceFlags {
    /// Whether any of them is given.
    pub fn is_wanted(&self) -> bool {
        self.trace.is_some()
            || self.trace_format.is_some()
            || !self.trace_lp.is_empty()
            || self.trace_from.or(self.trace_until).is_some()
    }

    /// Only the first rank has a file. When a write fails, it interrupts `monitor`.
    pub fn open(
        &self,
        names: Names,
        is_first: bool,
        monitor: &Monitor,
    ) -> anyhow::Result<(Option<Trace>, Option<TraceFile>)> {
        let Some(path) = &self.trace else {
            ensure!(
                !self.is_wanted(),
                "--trace-lp, --trace-from, --trace-until and --trace-format need --trace"
            );
            return Ok((None, None));
        };
        let times = self.trace_from.map_or(0.0, |time| time.real)
            ..self.trace_until.map_or(f64::INFINITY, |time| time.real);
        ensure!(!times.is_empty(), "--trace-from must be before --trace-until");
        let lps =
            self.trace_lp.iter().map(|list| choose_lps(list, &names)).collect::<anyhow::Result<Vec<_>>>()?;
        let is_json = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("json"));
        let format = self.trace_format.unwrap_or(if is_json { Format::Perfetto } else { Format::Jsonl });
        let file = is_first.then(|| Output::open(path)).transpose()?.map(|output| TraceFile {
            output: Arc::new(output),
            format,
            has_begun: Arc::default(),
        });

        let (shared, monitor) = (file.clone(), monitor.clone());
        let (mut lines, mut tracks) = (String::new(), HashSet::new());
        let trace = Trace::new(move |event| {
            let Some(TraceFile { output, has_begun, .. }) = &shared else { return };
            lines.clear();
            match format {
                Format::Jsonl => write_line(&mut lines, event, &names),
                Format::Perfetto => {
                    if has_begun.set(()).is_ok() {
                        lines.push_str(LIST_START);
                    }
                    write_slice(&mut lines, event, &names, &mut tracks);
                }
            }
            if !output.write(&lines) {
                monitor.interrupt();
            }
        });
        Ok((Some(lps.into_iter().flatten().fold(trace.during(times), Trace::lps)), file))
    }
}

impl TraceFile {
    pub fn is_on_terminal(&self) -> bool {
        self.output.is_terminal()
    }

    pub fn finish(self, extent: Extent) -> anyhow::Result<()> {
        let Self { output, format, has_begun } = self;
        // A run that was refused leaves no file.
        if format == Format::Perfetto && (has_begun.get().is_some() || extent != Extent::Failed) {
            output.write(&format!("{}]\n", if has_begun.get().is_some() { "" } else { LIST_START }));
        }
        output.close(extent).map(output::tell_of)
    }
}

/// A name may have commas of its own, so the whole list is tried as one first.
fn choose_lps(list: &str, Names { lps, of: name }: &Names) -> anyhow::Result<Vec<RangeInclusive<u32>>> {
    let choose = |word: &str| {
        let (first, last) = word.split_once('-').unwrap_or((word, word));
        if let (Ok(first), Ok(last)) = (first.trim().parse::<u32>(), last.trim().parse::<u32>()) {
            return (first <= last && last < *lps).then(|| vec![first..=last]);
        }
        let named: Vec<_> =
            (0..*lps).filter(|&lp| name(lp).as_deref() == Some(word.trim())).map(|lp| lp..=lp).collect();
        (!named.is_empty()).then_some(named)
    };
    let complaint = |word: &str| {
        let example = name(0).map(|name| format!(", and the first is named {name:?}")).unwrap_or_default();
        format!("--trace-lp {word:?} names no LP\n  help: the model has {lps}, numbered from 0{example}")
    };
    let each = || {
        list.split(',')
            .map(|word| choose(word).with_context(|| complaint(word)))
            .collect::<anyhow::Result<Vec<_>>>()
    };
    choose(list).map_or_else(|| each().map(|ranges| ranges.concat()), Ok)
}

fn write_line(lines: &mut String, event: &Event, Names { of: name, .. }: &Names) {
    let time = if let Moment::Ticks(ticks) = event.time { json!(ticks) } else { json!(event.time.to_f64()) };
    let mut line = json!({
        "number": event.number,
        "time": time,
        "lp": event.lp,
        "sender": event.sender,
        "cause": event.cause.map(|cause| cause.number),
        "event": event.text,
    });
    for (key, name) in [("lp_name", name(event.lp)), ("sender_name", event.sender.and_then(name))] {
        if let Some(name) = name {
            line[key] = name.into();
        }
    }
    let _ = writeln!(lines, "{line}");
}

/// Chrome's trace format, with a track for each LP. A unit of real time is drawn as a second, and a tick as a
/// millisecond. Each event is a slice of two nanoseconds,
/// and those of one time follow each other, so that an arrow has one slice at each end.
fn write_slice(lines: &mut String, event: &Event, Names { of: name, .. }: &Names, tracks: &mut HashSet<u32>) {
    let start = |time: Moment, place: u64| {
        let nanoseconds = if let Moment::Ticks(ticks) = time {
            ticks.saturating_mul(1_000_000)
        } else {
            (time.to_f64() * 1e9) as u64
        };
        let nanoseconds = nanoseconds.saturating_add(3 * place).min(i64::MAX as u64);
        format!("{}.{:03}", nanoseconds / 1000, nanoseconds % 1000)
    };
    let at = |lp: u32, start: &str| format!("\"pid\":1,\"tid\":{},\"ts\":{start}", u64::from(lp) + 2);
    let here = at(event.lp, &start(event.time, event.place_in_time));
    if tracks.insert(event.lp) {
        let name = json!(name(event.lp).unwrap_or_else(|| format!("LP {}", event.lp)));
        let _ =
            writeln!(lines, ",{{\"ph\":\"M\",{here},\"name\":\"thread_name\",\"args\":{{\"name\":{name}}}}}");
    }
    let variant = event.text.split(['(', '{']).next().map(str::trim).filter(|variant| !variant.is_empty());
    let details =
        json!({ "time": event.time.to_f64(), "lp": event.lp, "sender": event.sender, "event": event.text });
    let _ = writeln!(
        lines,
        ",{{\"ph\":\"X\",{here},\"dur\":0.002,\"name\":{},\"args\":{details}}}",
        json!(variant.unwrap_or("event"))
    );
    if let Some((cause, sender)) = event.cause.zip(event.sender) {
        let (there, arrow) = (
            at(sender, &start(cause.time, cause.place_in_time)),
            format!("\"cat\":\"send\",\"name\":\"send\",\"id\":{}", event.number),
        );
        let _ = writeln!(
            lines,
            ",{{\"ph\":\"s\",{there},{arrow}}}\n,{{\"ph\":\"f\",\"bp\":\"e\",{here},{arrow}}}"
        );
    }
}
