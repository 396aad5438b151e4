//! A page without scripts or links. Text from outside goes in only through [`escape`].

use std::fmt::Write;

/// A page that is being written.
pub struct Page(String);

impl Page {
    /// Starts with a title, a row of labelled figures and some sentences.
    pub fn new(title: &str, facts: &[(&str, String)], sentences: &[String]) -> Self {
        let (title, style) = (escape(title), include_str!("style.css"));
        let fact = |(label, value): &(&str, String)| {
            format!("<div>{}{}</div>", element("dt", label), element("dd", value))
        };
        let facts: String = facts.iter().map(fact).collect();
        let sentences: String = sentences.iter().map(|sentence| element("p", sentence)).collect();
        Self(format!(
            "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
             <title>{title}</title>\n<style>\n{style}</style>\n\
             <h1>{title}</h1>\n<dl>{facts}</dl>\n<aside>{sentences}</aside>\n<main>\n"
        ))
    }

    /// Adds `markup` under a heading and a caption, unless there is none.
    pub fn section(&mut self, heading: &str, caption: &str, markup: Option<String>) {
        self.add("<section>", heading, caption, markup);
    }

    /// The same across the whole page, for a table whose last column is text.
    pub fn wide_section(&mut self, heading: &str, caption: &str, markup: Option<String>) {
        self.add("<section class=\"wide\">", heading, caption, markup);
    }

    fn add(&mut self, tag: &str, heading: &str, caption: &str, markup: Option<String>) {
        if let Some(markup) = markup {
            let (heading, caption) = (element("h2", heading), element("p", caption));
            let _ = writeln!(self.0, "{tag}{heading}{caption}\n{markup}</section>");
        }
    }

    pub fn finish(self) -> String {
        self.0 + "</main>\n</html>\n"
    }
}

/// A table of text, if it has any rows.
pub fn table<const N: usize>(headings: [&str; N], rows: impl Iterator<Item = [String; N]>) -> Option<String> {
    let rows: String =
        rows.map(|row| format!("<tr>{}</tr>\n", row.map(|cell| element("td", &cell)).concat())).collect();
    let headings = headings.map(|heading| element("th", heading)).concat();
    (!rows.is_empty()).then(|| format!("<table><tr>{headings}</tr>\n{rows}</table>"))
}

pub fn element(tag: &str, text: &str) -> String {
    format!("<{tag}>{}</{tag}>", escape(text))
}

pub fn escape(text: &str) -> String {
    let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    text.replace('"', "&quot;").replace(char::is_control, "\u{fffd}")
}

/// A number to three significant digits, such as `12.5k`.
pub fn short(number: f64) -> String {
    let round = |number: f64| format!("{number:.2e}").parse().unwrap_or(number);
    let number = round(number);
    match number.abs() {
        0.0 => "0".to_owned(),
        1e-3..1e3 => number.to_string(),
        1e3..1e6 => format!("{}k", round(number / 1e3)),
        1e6..1e9 => format!("{}M", round(number / 1e6)),
        1e9..1e12 => format!("{}G", round(number / 1e9)),
        _ => format!("{number:e}"),
    }
}

pub fn seconds(seconds: f64) -> String {
    let (scale, unit) = match seconds {
        0.0 | 1.0.. => (1.0, "s"),
        1e-3.. => (1e3, "ms"),
        1e-6.. => (1e6, "µs"),
        _ => (1e9, "ns"),
    };
    format!("{} {unit}", short(seconds * scale))
}

pub fn percent(share: f64) -> String {
    let decimals = usize::from(share > 0.0 && share < 0.1);
    format!("{:.decimals$}%", 100.0 * share)
}

/// A number and its noun, such as `2 threads`.
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// `part / whole`, or zero if there is no whole.
pub fn ratio(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_three_digits() {
        let numbers = [-0.0, 0.1 + 0.2, 999.9, -12_345.0, 2.5e6, 3e-7, 1e300];
        assert_eq!(numbers.map(short), ["0", "0.3", "1k", "-12.3k", "2.5M", "3e-7", "1e300"]);
        assert_eq!([0.0, 2.0, 0.0125, 4e-8].map(seconds), ["0 s", "2 s", "12.5 ms", "40 ns"]);
    }

    #[test]
    fn cells_stay_text() {
        let table = table(["net"], [["<b>\"&\0".to_owned()]].into_iter()).unwrap();
        assert!(table.contains("<td>&lt;b&gt;&quot;&amp;\u{fffd}</td>"), "{table}");
    }
}
