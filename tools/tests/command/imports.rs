//! The command's imports, and the Host Router's, run one way: between folders, and between files.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

type Module = Vec<String>;
type Graph = BTreeMap<Module, BTreeSet<Module>>;

/// The code of each module under `folder`, without its comments and unit tests.
fn read(folder: &Path, parent: &[String], sources: &mut BTreeMap<Module, String>) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_str().unwrap();
        let mut module = parent.to_vec();
        module.extend((name != "mod" && name != "main").then(|| name.to_owned()));
        if path.is_dir() {
            read(&path, &module, sources);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let text = fs::read_to_string(&path).unwrap();
            let code = text.lines().take_while(|line| *line != "mod tests {");
            sources.insert(module, code.filter(|line| !line.trim().starts_with("//")).collect());
        }
    }
}

/// The paths that start with `root`, without it. `a::{b, c}` gives two.
fn paths(code: &str, root: &str) -> Vec<Module> {
    let segments = |text: &str| -> Module {
        let path = text.trim().split(|c: char| !c.is_alphanumeric() && !"_:".contains(c)).next().unwrap();
        path.split("::").filter(|segment| !segment.is_empty()).map(String::from).collect()
    };
    let mut paths = Vec::new();
    for rest in code.split(root).skip(1) {
        let start = segments(rest);
        match rest.trim_start_matches(|c: char| c.is_alphanumeric() || "_:".contains(c)).strip_prefix('{') {
            Some(list) => {
                let items = list.split('}').next().unwrap().split(',').filter(|item| !item.trim().is_empty());
                paths.extend(items.map(|item| [start.clone(), segments(item)].concat()));
            }
            None => paths.push(start),
        }
    }
    paths
}

/// A parent counts as using its children. `place` is the folder's own path in its crate.
fn imports(folder: &str, place: &[&str]) -> Graph {
    let (mut sources, mut graph) = (BTreeMap::new(), Graph::new());
    let place: Module = place.iter().map(|name| name.to_string()).collect();
    read(&Path::new(env!("CARGO_MANIFEST_DIR")).join(folder), &place, &mut sources);
    for (module, code) in &sources {
        let parent = &module[..module.len().saturating_sub(1)];
        let relative = paths(code, "super::").into_iter().map(|path| [parent, &path].concat());
        let file_of = |path: Module| sources.keys().rfind(|file| path.starts_with(file)).cloned();
        let used = paths(code, "crate::").into_iter().chain(relative).filter_map(file_of);
        let children = sources.keys().filter(|other| other.starts_with(module)).cloned();
        graph.insert(module.clone(), used.chain(children).filter(|other| other != module).collect());
    }
    graph
}

/// The modules that are on a circle, or lead to one.
fn circular(mut graph: Graph) -> Vec<String> {
    while let Some(leaf) = graph.keys().find(|key| graph[*key].iter().all(|used| !graph.contains_key(used))) {
        graph.remove(&leaf.clone());
    }
    graph.keys().map(|module| module.join("::")).collect()
}

#[test]
fn no_files_import_each_other() {
    for graph in [imports("src", &[]), imports("../src/live/router", &["live", "router"])] {
        assert!(graph.len() > 5);
        assert_eq!(circular(graph), [""; 0]);
    }
}

#[test]
fn no_folders_import_each_other() {
    let top = |module: &Module| -> Module { module.iter().take(1).cloned().collect() };
    let mut folders = Graph::new();
    for (module, used) in imports("src", &[]) {
        let others = used.iter().map(top).filter(|folder| *folder != top(&module));
        folders.entry(top(&module)).or_default().extend(others);
    }
    assert_eq!(circular(folders), [""; 0]);
}
