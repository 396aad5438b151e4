//! A page without scripts or links. Text from outside goes in only through [`escape`].

use std::fmt::{self, Write};

/// A page that is being written. `Display` gives its text.
#[derive(Clone, Debug)]
pub struct Page {
    pub title: String,
    body: String,
}

impl Page {
    /// Starts with a title, a row of labelled figures and some sentences.
    pub fn new(title: &str, facts: &[(&str, String)], sentences: &[String]) -> Self {
        let sentences: String = sentences.iter().map(|sentence| element("p", sentence)).collect();
        Self {
            title: title.to_owned(),
            body: format!("{}<aside>{sentences}</aside>\n<main>\n", row_of(facts)),
        }
    }

    /// Starts with a verdict, the reasons for it and what to try. The figures come after those.
    pub fn with_verdict(
        title: &str,
        verdict: &str,
        reasons: &[String],
        to_try: &[String],
        facts: &[(&str, String)],
    ) -> Self {
        let all = |tag, texts: &[String]| texts.iter().map(|text| element(tag, text)).collect::<String>();
        let to_try = if to_try.is_empty() {
            String::new()
        } else {
            format!("<h3>What to try</h3><ul>{}</ul>", all("li", to_try))
        };
        let (verdict, reasons) = (element("h2", verdict), all("p", reasons));
        Self {
            title: title.to_owned(),
            body: format!("<aside>{verdict}{reasons}{to_try}</aside>\n{}<main>\n", row_of(facts)),
        }
    }

    /// Starts a group of sections.
    pub fn part(&mut self, heading: &str, introduction: &str) {
        let _ =
            writeln!(self.body, "<header>{}{}</header>", element("h2", heading), element("p", introduction));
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
            let _ = writeln!(self.body, "{tag}{heading}{caption}\n{markup}</section>");
        }
    }
}

impl fmt::Display for Page {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (title, style, body) = (escape(&self.title), include_str!("style.css"), &self.body);
        write!(
            f,
            "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
             <title>{title}</title>\n<style>\n{style}</style>\n<h1>{title}</h1>\n{body}</main>\n</html>\n"
        )
    }
}

fn row_of(facts: &[(&str, String)]) -> String {
    let fact = |(label, value): &(&str, String)| {
        format!("<div>{}{}</div>", element("dt", label), element("dd", value))
    };
    format!("<dl>{}</dl>\n", facts.iter().map(fact).collect::<String>())
}

/// A table of text, if it has any rows.
pub fn table<H: AsRef<str>, R: AsRef<[String]>>(
    headings: impl AsRef<[H]>,
    rows: impl Iterator<Item = R>,
) -> Option<String> {
    let mut body = String::new();
    for row in rows {
        add_row(&mut body, row.as_ref());
    }
    let mut head = String::new();
    for heading in headings.as_ref() {
        head += &element("th", heading.as_ref());
    }
    (!body.is_empty()).then(|| format!("<table><tr>{head}</tr>\n{body}</table>"))
}

fn add_row(body: &mut String, cells: &[String]) {
    let cells: String = cells.iter().map(|cell| element("td", cell)).collect();
    let _ = writeln!(body, "<tr>{cells}</tr>");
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
