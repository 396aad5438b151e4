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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_stay_text() {
        let table = table(["net"], [["<b>\"&\0".to_owned()]].into_iter()).unwrap();
        assert!(table.contains("<td>&lt;b&gt;&quot;&amp;\u{fffd}</td>"), "{table}");
    }
}
