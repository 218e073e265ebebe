//! No modules import each other in a circle.
//!
//! Wherever one module names another, that is an edge between their two ancestors that are siblings. A module and its
//! own parent may name each other.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

type Module = Vec<String>;

fn find_modules(folder: &Path, module: &Module, found: &mut BTreeMap<Module, PathBuf>) {
    for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_string_lossy().into_owned();
        let inner = [module.clone(), vec![name.clone()]].concat();
        if path.is_dir() {
            find_modules(&path, &inner, found);
        } else if path.extension().is_some_and(|ending| ending == "rs") && name != "tests" {
            found.insert(if ["mod", "lib"].contains(&name.as_str()) { module.clone() } else { inner }, path);
        }
    }
}

/// The paths that begin at `text`, with braces expanded, and the text after them.
fn paths(text: &str) -> (Vec<Module>, &str) {
    let text = text.trim_start();
    if let Some(mut rest) = text.strip_prefix('{') {
        let mut all = Vec::new();
        loop {
            let (found, after) = paths(rest);
            all.extend(found);
            let end = after.find([',', '}']).unwrap();
            rest = &after[end + 1..];
            if after[end..].starts_with('}') {
                return (all, rest);
            }
        }
    }
    let (name, rest) = text.split_at(text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len()));
    let (tails, rest) = rest.strip_prefix("::").map_or((vec![Vec::new()], rest), paths);
    (tails.into_iter().map(|tail| [vec![name.to_string()], tail].concat()).collect(), rest)
}

/// The whole paths of what a module's code names by `crate::` or `super::`.
fn named_by(module: &Module, source: &str) -> Vec<Module> {
    let without_tests = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let code: String = without_tests.lines().flat_map(|line| [line.split("//").next().unwrap(), "\n"]).collect();
    let mut named = Vec::new();
    for (at, _) in code.match_indices("crate::").chain(code.match_indices("super::")) {
        if code[..at].ends_with("::") || code[..at].ends_with("(in ") {
            continue;
        }
        for path in paths(&code[at..]).0 {
            let mut whole = module.clone();
            for name in path {
                match name.as_str() {
                    "crate" => whole.clear(),
                    "super" => _ = whole.pop(),
                    _ => whole.push(name),
                }
            }
            named.push(whole);
        }
    }
    named
}

/// The modules that lie on a circle, or between two.
fn circles(sources: &BTreeMap<Module, String>) -> BTreeSet<String> {
    let mut edges = BTreeSet::new();
    for (module, source) in sources {
        for named in named_by(module, source) {
            let shared = module.iter().zip(&named).take_while(|(a, b)| a == b).count();
            if let (Some(from), Some(to)) = (module.get(..=shared), named.get(..=shared)) {
                edges.insert((from.join("::"), to.join("::")));
            }
        }
    }
    loop {
        let (importers, imported): (BTreeSet<String>, BTreeSet<String>) = edges.iter().cloned().unzip();
        let before = edges.len();
        edges.retain(|(from, to)| imported.contains(from) && importers.contains(to));
        if edges.len() == before {
            return importers;
        }
    }
}

#[test]
fn there_is_no_import_circle() {
    let mut files = BTreeMap::new();
    find_modules(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &Vec::new(), &mut files);
    let mut sources: BTreeMap<Module, String> =
        files.into_iter().map(|(module, path)| (module, std::fs::read_to_string(path).unwrap())).collect();
    assert_eq!(circles(&sources), BTreeSet::new());

    let netcdf = sources.get_mut(&vec!["formats".to_string(), "netcdf".to_string()]).unwrap();
    netcdf.insert_str(0, "use crate::{error, result::{Stored}};\n");
    assert_eq!(circles(&sources), BTreeSet::from(["formats".into(), "result".into()]), "one would be found");
}
