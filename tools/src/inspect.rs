//! `warpline inspect`: what a checkpoint holds.

use std::path::PathBuf;

use indicatif::HumanCount;
use serde_json::json;
use warpline::Moment;
use warpline::checkpoint::Contents;
use warpline::cli::{BuildError, Tool};

#[derive(clap::Args)]
pub struct Flags {
    /// The checkpoint, of a built-in model or of your own
    file: PathBuf,
    /// Print one JSON object in place of the table
    #[arg(long)]
    json: bool,
}

impl Flags {
    pub fn run(self, tool: &mut Tool) -> Result<(), BuildError> {
        let contents = Contents::read(&self.file)?;
        let text = if self.json { json(&contents) } else { table(&contents) };
        tool.print(text + "\n");
        Ok(())
    }
}

fn json(contents: &Contents) -> String {
    let time = |moment| match moment {
        Moment::Ticks(ticks) => json!(ticks),
        Moment::Real(time) => json!(time),
        other => json!(other.to_string()),
    };
    let Contents { version, model, parameters, seed, lps, pending, committed, outputs, .. } = contents;
    let object = json!({
        "model": model,
        "parameters": parameters,
        "seed": seed,
        "ties": contents.ties.to_string(),
        "warm_up": time(contents.warm_up),
        "time": time(contents.time),
        "lps": lps,
        "pending": pending,
        "committed": committed,
        "outputs": outputs,
        "format_version": version,
    });
    object.to_string()
}

fn table(contents: &Contents) -> String {
    let parameters: Vec<_> =
        contents.parameters.iter().map(|(name, value)| format!("{name}: {value}")).collect();
    let [lps, pending, committed, outputs] =
        [contents.lps.into(), contents.pending, contents.committed, contents.outputs].map(HumanCount);
    let rows = [
        ("model", contents.model.clone()),
        ("parameters", if parameters.is_empty() { "none".into() } else { parameters.join("; ") }),
        ("time", contents.time.to_string()),
        ("seed", contents.seed.to_string()),
        ("ties", contents.ties.to_string()),
        ("warm-up", contents.warm_up.to_string()),
        ("LPs", lps.to_string()),
        ("events", format!("{pending} pending, {committed} committed")),
        ("outputs", outputs.to_string()),
        ("format version", contents.version.to_string()),
    ];
    // The file may be anyone's, and must not steer the terminal.
    rows.map(|(label, text)| format!("{label:14}  {}", text.replace(char::is_control, "\u{FFFD}"))).join("\n")
}
