//! Draws the situation: in place on a terminal, and as a line for each change elsewhere.

use std::fmt::Write;

use ::console::{Term, truncate_str};
use indicatif::HumanCount;

use super::situation::Situation;
use warpline::report::numbers::figure;

const BARS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

pub struct Screen {
    is_terminal: bool,
    shown: Vec<String>,
}

impl Screen {
    pub fn new(is_terminal: bool) -> Self {
        Self { is_terminal, shown: Vec::new() }
    }

    /// The text that brings the screen up to date. It sets no terminal mode, so Ctrl-C leaves none to undo.
    pub fn frame(&mut self, situation: &Situation) -> String {
        let rows =
            if self.is_terminal { fit(panel(situation)) } else { vec![printable(&log_line(situation))] };
        let mut text = String::new();
        if rows == self.shown || (situation.lps == 0 && situation.stop.is_none()) {
            return text;
        }
        if self.is_terminal {
            if !self.shown.is_empty() {
                _ = write!(text, "\x1b[{}F", self.shown.len());
            }
            rows.iter().for_each(|row| _ = writeln!(text, "{row}\x1b[K"));
            text.push_str("\x1b[J");
        } else {
            rows.iter().for_each(|row| _ = writeln!(text, "{row}"));
        }
        self.shown = rows;
        text
    }
}

/// `text`, with every character that a terminal would run_command or that reorders a line written as its escape.
pub fn printable(text: &str) -> String {
    let mut safe = String::new();
    for character in text.chars() {
        if character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            safe.extend(character.escape_default());
        } else {
            safe.push(character);
        }
    }
    safe
}

/// A row that wrapped or scrolled away could not be drawn over.
fn fit(rows: Vec<String>) -> Vec<String> {
    let (height, width) = Term::stdout().size();
    let (height, width) = (usize::from(height).max(2) - 1, usize::from(width).max(2) - 1);
    rows.iter().take(height).map(|row| truncate_str(&printable(row), width, "…").into_owned()).collect()
}

fn phase(situation: &Situation) -> String {
    match &situation.stop {
        Some(stop) => format!("ended ({stop})"),
        None if situation.paused => "paused".into(),
        None => "running".into(),
    }
}

fn log_line(situation: &Situation) -> String {
    let mut line = format!(
        "{} {}: time {}, {} events, {} outputs",
        situation.title,
        phase(situation),
        figure(situation.time),
        HumanCount(situation.committed),
        HumanCount(situation.outputs)
    );
    if let Some(output) = situation.recent.back() {
        _ = write!(line, "; last from LP {}: {}", output.lp, output.text);
    }
    if let Some(state) = &situation.state {
        _ = write!(line, "; LP {} is {}", state.lp, state.text);
    }
    line
}

fn panel(situation: &Situation) -> Vec<String> {
    let mut rows = vec![
        format!("{}, {} LPs, {}", situation.title, HumanCount(situation.lps.into()), phase(situation)),
        String::new(),
        format!("time     {}", figure(situation.time)),
        format!("events   {}", HumanCount(situation.committed)),
        format!("outputs  {}", HumanCount(situation.outputs)),
    ];
    if let Some(&most @ 1..) = situation.activity.iter().max() {
        let bars: String =
            situation.activity.iter().map(|count| BARS[(count * 8).div_ceil(most) as usize]).collect();
        rows.push(format!("by LP    0 {bars} {}", situation.lps - 1));
    }
    if let Some(state) = &situation.state {
        rows.push(format!("{:8} {}", format!("LP {}", state.lp), state.text));
    }
    if !situation.recent.is_empty() {
        rows.extend([String::new(), format!("{:>12} {:>8}  output", "time", "LP")]);
        let newest_first = situation.recent.iter().rev();
        rows.extend(
            newest_first
                .map(|output| format!("{:>12} {:>8}  {}", figure(output.time), output.lp, output.text)),
        );
    }
    rows
}
