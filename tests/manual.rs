//! The manual names only what exists.

use std::fs;
use std::path::{Path, PathBuf};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn read(path: &Path) -> String {
    fs::read_to_string(path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}

fn files(folder: &str, extension: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(root().join(folder)).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|found| found == extension)).collect()
}

/// What stands between each `open` and the next `close`.
fn between<'a>(text: &'a str, open: &'a str, close: &'a str) -> impl Iterator<Item = &'a str> {
    text.split(open).skip(1).filter_map(move |rest| Some(rest.split_once(close)?.0))
}

fn unindented(text: &str) -> String {
    text.lines().map(str::trim).collect::<Vec<_>>().join("\n")
}

fn has_test(source: &str, name: &str) -> bool {
    source.split("#[test]").skip(1).any(|rest| between(rest, "fn ", "(").next() == Some(name))
}

/// A row of the map ends in links to files, and then links whose text is the name of a test in that file.
#[test]
fn every_idea_of_the_papers_names_a_file_and_a_test_that_exist() {
    let (docs, mut ideas) = (root().join("docs"), 0);
    for row in read(&docs.join("papers.md")).lines() {
        let ["", idea, code, tests, ""] = row.split('|').map(str::trim).collect::<Vec<_>>()[..] else {
            continue;
        };
        if idea == "idea" || idea == "---" {
            continue;
        }
        assert!(code.contains("](") && tests.contains("]("), "{idea} lacks code or a test");
        for path in between(code, "](", ")") {
            assert!(docs.join(path).is_file(), "docs/papers.md: there is no {path}");
        }
        for link in between(tests, "[", ")") {
            let (name, path) = link.split_once("](").unwrap();
            assert!(has_test(&read(&docs.join(path)), name), "docs/papers.md: {path} has no test {name}");
        }
        ideas += 1;
    }
    assert!(ideas > 50, "only {ideas} rows were understood");
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches(['#', ' ']).to_lowercase().replace(' ', "-");
        words.replace(|c: char| !c.is_alphanumeric() && c != '-', "")
    };
    let mut broken = Vec::new();
    for page in files("docs", "md").into_iter().chain([root().join("README.md")]) {
        let prose: String = read(&page).split("\n```").step_by(2).collect();
        for link in between(&prose, "](", ")").filter(|link| !link.contains("://")) {
            let (path, wanted) = link.split_once('#').unwrap_or((link, ""));
            let target = if path.is_empty() { page.clone() } else { page.with_file_name(path) };
            let has_heading =
                || read(&target).lines().any(|line| line.starts_with('#') && anchor(line) == wanted);
            if !target.exists() || !(wanted.is_empty() || has_heading()) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

/// As doctests, each of these would compile the engine once more.
#[test]
fn quoted_code_is_that_of_the_examples() {
    let examples: String = files("examples", "rs").iter().map(|path| unindented(&read(path))).collect();
    for page in ["tutorial", "writing-models", "topologies", "statistics", "command", "live"] {
        let page = format!("{page}.md");
        let text = unindented(&read(&root().join("docs").join(&page)));
        let blocks: Vec<_> = between(&text, "```rust\n", "\n```").collect();
        assert!(!blocks.is_empty(), "{page} quotes nothing");
        for block in blocks {
            assert!(examples.contains(block), "docs/{page} quotes what no example has:\n{block}");
        }
    }
}
