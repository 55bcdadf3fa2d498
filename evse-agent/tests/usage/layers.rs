//! Who may import whom in `src`, read from the source.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

const INTEGRATIONS: [&str; 5] = ["control", "enrolment", "everest", "http", "mash"];
/// These put the integrations together, and no integration knows them.
const ABOVE: [&str; 4] = ["cli", "commands", "config", "daemon"];

type Imports = BTreeMap<String, BTreeSet<String>>;

fn rust_files(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| rust_files(&entry.expect("an entry").path())).collect(),
        Err(_) => {
            path.extension().is_some_and(|it| it == "rs").then(|| path.to_owned()).into_iter().collect()
        }
    }
}

/// The first name of each path that follows `prefix`: `a` and `c` for `{a::b, c::{d, e}}`.
fn names_after(prefix: &str, source: &str) -> BTreeSet<String> {
    let name =
        |text: &str| text.trim_start().chars().take_while(|c| c.is_alphanumeric() || *c == '_').collect();
    let mut names = BTreeSet::new();
    for (start, _) in source.match_indices(prefix) {
        let rest = &source[start + prefix.len()..];
        names.insert(name(rest));
        let mut depth = 0;
        for (index, character) in rest.char_indices() {
            match character {
                '{' => depth += 1,
                '}' => depth -= 1,
                _ => {}
            }
            match (depth, character) {
                (0, _) => break,
                (1, '{' | ',') => names.extend([name(&rest[index + 1..])]),
                _ => {}
            }
        }
    }
    names
}

/// For each top module, the other top modules that it names.
fn imports() -> Imports {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut imports = Imports::new();
    for file in rust_files(&root) {
        let place = file.strip_prefix(&root).expect("a file in src").with_extension("");
        let modules: Vec<_> = place.iter().filter(|name| *name != "mod").collect();
        let text = fs::read_to_string(&file).expect("a source file");
        let code: Vec<_> = text.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
        let code = code.join("\n");
        let product = code.split("#[cfg(test)]\nmod tests").next().unwrap_or_default();
        let named = imports.entry(modules[0].to_string_lossy().into()).or_default();
        named.extend(names_after("crate::", product));
        named.extend(names_after(&"super::".repeat(modules.len()), product));
    }
    imports.remove("main");
    let modules: BTreeSet<_> = imports.keys().cloned().collect();
    for (module, named) in &mut imports {
        named.retain(|name| name != module && modules.contains(name));
    }
    imports
}

#[test]
fn imports_are_found_in_every_spelling() {
    let names = names_after("crate::", "use crate::{a::b,\n c::{d, e}, F};\nlet x = crate::g::h(i, j);");
    assert_eq!(names.iter().filter(|name| !name.is_empty()).collect::<Vec<_>>(), ["F", "a", "c", "g"]);
}

#[test]
fn an_integration_sees_the_hub_and_neither_another_integration_nor_what_is_above_it() {
    let imports = imports();
    for integration in INTEGRATIONS {
        let named = &imports[integration];
        assert!(named.contains("hub"), "{integration} imports {named:?}");
        let forbidden: Vec<_> =
            INTEGRATIONS.iter().chain(&ABOVE).filter(|name| named.contains(**name)).collect();
        assert!(forbidden.is_empty(), "{integration} imports {forbidden:?}");
    }
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    let mut left = imports();
    while let Some(leaf) = left.iter().find(|(_, named)| named.is_empty()).map(|(module, _)| module.clone()) {
        left.remove(&leaf);
        for named in left.values_mut() {
            named.remove(&leaf);
        }
    }
    assert!(left.is_empty(), "a circle is among {left:#?}");
}
