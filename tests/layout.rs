//! Imports run one way, between folders and between files, as `docs/architecture.md` lays out.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// The library's folders, each with those that it may use. "public" stands for the names at the crate's root.
const FOLDERS: &[(&str, &str)] = &[
    ("model", ""),
    ("comm", ""),
    ("queue", "model comm"),
    ("gvt", "model comm"),
    ("kernel", "model comm queue"),
    ("executor", "model comm queue gvt kernel"),
    ("balance", "model comm kernel"),
    ("run", "model comm queue gvt kernel executor balance"),
    ("live", "model comm kernel executor run public"),
    ("what_if", "model queue kernel run"),
    ("checkpoint", "model comm queue kernel executor run files"),
    ("cluster", "model comm queue gvt kernel executor balance run live checkpoint"),
    ("lab", "model gvt"),
    ("models", "public"),
    ("stats", "public"),
    ("topology", "public"),
    ("text", ""),
    ("files", ""),
    ("study", "public comm stats text"),
    ("report", "public study text files"),
    // From `comm` it takes only the few unsafe calls that signals need, and the description of the machine.
    ("cli", "public comm live checkpoint cluster models study report text files"),
];

/// A handler takes a `Context`, which is generic over its `Model`, so each must name the other.
const MUTUAL: [&str; 2] = ["model::definition", "model::context"];

type Module = Vec<String>;

/// A crate's modules by their paths, each with its source, less comments and tests.
struct Crate(BTreeMap<Module, String>);

impl Crate {
    fn read(folder: &str) -> Self {
        let mut modules = Self(BTreeMap::new());
        modules.add(&Path::new(env!("CARGO_MANIFEST_DIR")).join(folder), &[]);
        modules
    }

    fn add(&mut self, folder: &Path, parent: &[String]) {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
            let is_root = ["mod", "lib", "main"].contains(&&*name);
            let module = [parent, &[name.clone()][..usize::from(!is_root)]].concat();
            if name == "tests" {
            } else if path.is_dir() {
                self.add(&path, &module);
            } else if path.extension().is_some_and(|extension| extension == "rs") {
                let text = fs::read_to_string(&path).unwrap();
                let code = text.split(" tests {\n").next().unwrap().lines();
                self.0.insert(
                    module,
                    code.filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n"),
                );
            }
        }
    }

    /// The absolute paths that a module imports or spells out, within its crate.
    fn paths(&self, module: &Module) -> Vec<Module> {
        let absolute = |path: String| {
            let mut at = module.clone();
            for (index, part) in path.split("::").enumerate() {
                match part {
                    "crate" => at.clear(),
                    "super" => drop(at.pop()),
                    "self" => {}
                    _ => at.push(part.to_owned()),
                }
                // Any other first word is another crate, or a type.
                (index > 0 || self.0.contains_key(&at)).then_some(())?;
            }
            Some(at)
        };
        let code = &self.0[module];
        let is_own = |path: &String| path.starts_with("crate::") || path.starts_with("super::");
        imported_paths(code).chain(spelled_paths(code).filter(is_own)).filter_map(absolute).collect()
    }

    /// The module that defines what `path` names, through any re-exports.
    fn definer(&self, path: &[String]) -> Module {
        let len = (0..=path.len()).rfind(|&len| self.0.contains_key(&path[..len])).unwrap();
        let module = path[..len].to_vec();
        let source =
            self.paths(&module).into_iter().find(|other| len < path.len() && other.last() == path.get(len));
        source.filter(|source| source[..] != path[..=len]).map_or(module, |source| self.definer(&source))
    }

    /// The groups of files that import each other in a circle.
    fn circles(&self) -> BTreeSet<Vec<String>> {
        let uses = |module: &Module| {
            self.paths(module).iter().map(|path| self.definer(path)).filter(|used| used != module).collect()
        };
        let edges: BTreeMap<&Module, BTreeSet<Module>> =
            self.0.keys().map(|module| (module, uses(module))).collect();
        let reach = |from: &Module| {
            let (mut seen, mut open) = (BTreeSet::new(), vec![from]);
            while let Some(module) = open.pop() {
                open.extend(edges[module].iter().filter(|&used| seen.insert(used)));
            }
            seen.into_iter().cloned().collect()
        };
        let reached: BTreeMap<&Module, BTreeSet<Module>> =
            self.0.keys().map(|module| (module, reach(module))).collect();
        let circle = |(&module, onward): (&&Module, &BTreeSet<Module>)| {
            onward
                .iter()
                .filter(|other| reached[other].contains(module))
                .map(|other| other.join("::"))
                .collect::<Vec<_>>()
        };
        reached.iter().map(circle).filter(|circle| !circle.is_empty()).collect()
    }
}

fn is_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

fn imported_paths(code: &str) -> impl Iterator<Item = String> {
    let imports = code.match_indices("use ").filter(|&(at, _)| !code[..at].ends_with(is_word));
    imports.flat_map(|(at, _)| expand(code[at + 4..].split(';').next().unwrap()))
}

/// Every name in `code`, with as much of its path as stands there.
fn spelled_paths(code: &str) -> impl Iterator<Item = String> {
    code.split(|c| !is_word(c) && c != ':')
        .filter(|path| !path.is_empty() && !path.ends_with("::"))
        .map(str::to_owned)
}

/// The paths of a `use` tree.
fn expand(tree: &str) -> Vec<String> {
    let (mut paths, mut prefixes, mut path) = (Vec::new(), vec![String::new()], String::new());
    for piece in tree.split_inclusive(['{', '}', ',']).chain([","]) {
        path += piece.trim_end_matches(['{', '}', ',']).split(" as ").next().unwrap().trim();
        if piece.ends_with('{') {
            prefixes.push(prefixes.last().unwrap().clone() + &std::mem::take(&mut path));
        } else if piece.ends_with(['}', ',']) && !path.is_empty() {
            paths.push(prefixes.last().unwrap().clone() + &std::mem::take(&mut path));
        }
        prefixes.truncate(prefixes.len() - usize::from(piece.ends_with('}') && prefixes.len() > 1));
    }
    paths
}

#[test]
fn each_folder_uses_only_those_that_it_may() {
    let (library, mut forbidden, mut seen) = (Crate::read("src"), BTreeSet::new(), 0);
    for module in library.0.keys().filter(|module| !module.is_empty()) {
        let (own, allowed) =
            FOLDERS.iter().find(|(name, _)| *name == module[0]).expect("the folder is listed");
        for path in library.paths(module).iter().filter(|path| !path.is_empty() && path[0] != *own) {
            let folder = if library.0.contains_key(&path[..1]) { &path[0] } else { "public" };
            seen += 1;
            if !allowed.split(' ').any(|name| name == folder) {
                forbidden.insert(format!("{} uses {}", module.join("::"), path.join("::")));
            }
        }
    }
    assert!(forbidden.is_empty() && seen > 300, "{seen} imports: {forbidden:#?}");
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let mut mutual = MUTUAL.map(str::to_owned).to_vec();
    mutual.sort();
    assert_eq!(Crate::read("src").circles(), BTreeSet::from([mutual]));
    assert_eq!(Crate::read("tools/src").circles(), BTreeSet::new());
    assert_eq!(Crate::read("tools/c/src").circles(), BTreeSet::new());
}

#[test]
fn no_folders_of_the_command_import_each_other() {
    let command = Crate::read("tools/src");
    let top = |module: &[String]| module.first().cloned();
    let uses = command
        .0
        .keys()
        .flat_map(|module| command.paths(module).into_iter().filter_map(|path| top(module).zip(top(&path))));
    let mut edges: BTreeSet<_> = uses.filter(|(user, used)| user != used).collect();
    assert!(!edges.is_empty());
    // Only what lies on a circle, or leads to one, is never left without uses of its own.
    while let Some(last) = edges.iter().find(|(_, used)| edges.iter().all(|(user, _)| user != used)).cloned()
    {
        edges.remove(&last);
    }
    assert_eq!(edges, BTreeSet::new());
}

/// Every program compiles anew whatever is generic over its model, so the loops' outer halves and the driver must not be.
#[test]
fn outside_their_typed_folders_only_the_public_shell_of_a_run_names_the_model() {
    const SHELL: [&str; 3] = ["run::outcome", "run::resume", "run::simulation"];
    let library = Crate::read("src");
    let is_outer = |module: &&Module| {
        module.first().is_some_and(|folder| ["executor", "balance", "gvt", "run"].contains(&&**folder))
            && !module.iter().any(|part| part == "typed")
    };
    let names_model =
        |module: &&Module| library.paths(module).contains(&["model", "Model"].map(String::from).into());
    let generic: Vec<_> =
        library.0.keys().filter(is_outer).filter(names_model).map(|module| module.join("::")).collect();
    assert_eq!(generic, SHELL);
}

#[test]
fn only_comm_and_queue_may_hold_unsafe_code() {
    let library = Crate::read("src");
    for (folder, _) in FOLDERS {
        let forbids = library.0[&vec![folder.to_string()]].contains("#![forbid(unsafe_code)]");
        assert_eq!(forbids, !["comm", "queue"].contains(folder), "{folder}");
    }
}

/// What stands after each `#[doc(hidden)]` of the library.
struct Hidden {
    /// The modules, types and functions, by their paths from the crate's root.
    items: Vec<Module>,
    /// The fields, methods and constants of types and traits, each after the path of its module.
    members: Vec<Module>,
}

impl Hidden {
    fn of(library: &Crate) -> Self {
        const KEYWORDS: [&str; 11] = [
            "pub",
            "mod",
            "fn",
            "const",
            "static",
            "struct",
            "enum",
            "trait",
            "type",
            "unsafe",
            "macro_rules",
        ];
        let mut hidden = Self { items: Vec::new(), members: Vec::new() };
        for (module, code) in &library.0 {
            for after in code.split("#[doc(hidden)]\n").skip(1) {
                let line = after.lines().find(|line| !line.trim_start().starts_with("#[")).unwrap();
                let names = match line.strip_prefix("pub use ") {
                    Some(tree) => expand(tree.trim_end_matches(';')),
                    None => line
                        .split(|c| !is_word(c))
                        .filter(|word| !word.is_empty() && !KEYWORDS.contains(word))
                        .take(1)
                        .map(String::from)
                        .collect(),
                };
                let list = if line.starts_with(' ') { &mut hidden.members } else { &mut hidden.items };
                for name in names {
                    list.push([&module[..], &[name.rsplit("::").next().unwrap().to_owned()]].concat());
                }
            }
        }
        hidden
    }
}

#[test]
fn cli_and_report_hide_only_what_the_macro_expands_to() {
    let Hidden { items, members } = Hidden::of(&Crate::read("src"));
    let is_theirs = |path: &&Module| ["cli", "report"].contains(&&*path[0]);
    let theirs: Vec<_> = items.iter().chain(&members).filter(is_theirs).map(|path| path.join("::")).collect();
    assert_eq!(theirs, ["cli::abilities", "cli::__command", "cli::entry::from_macro"]);
}

/// So it works with every compatible release of the library.
#[test]
fn the_command_names_nothing_hidden() {
    /// A member is known only by its name, and public ones have these too: `Outcome::time`, and `decode` in `encoding_rs`.
    const AMBIGUOUS: [&str; 2] = ["time", "decode"];
    let Hidden { items, members } = Hidden::of(&Crate::read("src"));
    let mut named = BTreeSet::new();
    for (module, code) in &Crate::read("tools/src").0 {
        let paths: Vec<_> = imported_paths(code).chain(spelled_paths(code)).collect();
        // An item may also be exported from its folder, or from the crate's root.
        let is_in_a_path = |item: &&Module| {
            let (name, parents) = item.split_last().unwrap();
            let parents = parents.iter().map(String::as_str).chain(["warpline"]);
            let mut forms = parents.map(|parent| format!("::{parent}::{name}::"));
            forms.any(|form| paths.iter().any(|path| format!("::{path}::").contains(&form)))
        };
        let after_marks = code.split('.').chain(code.split("::"));
        let accessed: BTreeSet<_> =
            after_marks.filter_map(|rest| rest.split(|c| !is_word(c)).next()).collect();
        let is_accessed = |member: &&Module| {
            let name = member.last().unwrap().as_str();
            accessed.contains(name) && !AMBIGUOUS.contains(&name)
        };
        for path in items.iter().filter(is_in_a_path).chain(members.iter().filter(is_accessed)) {
            named.insert(format!("{} names {}", module.join("::"), path.join("::")));
        }
    }
    assert!(named.is_empty(), "{named:#?}");
}

#[test]
fn the_command_leaves_proc_and_sys_to_the_library() {
    for (module, code) in Crate::read("tools/src").0 {
        assert!(!["proc/", "sys/"].iter().any(|folder| code.contains(folder)), "{}", module.join("::"));
    }
}
