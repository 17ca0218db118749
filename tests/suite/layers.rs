//! The source keeps the order of modules that docs/architecture.md gives.

use std::fs;

use crate::common::{files, repository};

/// What only some modules may use.
const PRIVILEGES: &[(&str, &[&str])] = &[
    ("faer::", &["linalg"]),
    ("toml::", &["deck"]),
    ("clap::", &["cli"]),
    ("println!", &[]),
    ("io::stdout", &["cli"]),
    ("io::stderr", &["cli"]),
    ("std::path", &["cli", "run", "output", "deck"]),
];

/// The modules of each row of the table, from the top.
fn layers() -> Vec<Vec<String>> {
    let page = fs::read_to_string(repository().join("docs/architecture.md")).unwrap();
    let rows = page
        .lines()
        .skip_while(|line| !line.starts_with("| Module"))
        .skip(2);
    let cells = rows.map_while(|row| row.split('|').nth(1));
    cells
        .map(|cell| {
            cell.split('`')
                .skip(1)
                .step_by(2)
                .map(String::from)
                .collect()
        })
        .collect()
}

/// The name of each file in a module, that module, and the file's code without comments and tests.
fn sources() -> Vec<(String, String, String)> {
    let source = |path: std::path::PathBuf| {
        let name = path.strip_prefix(repository().join("src")).ok()?.to_str()?;
        let module = name.split_once('/').filter(|_| !name.contains("tests"))?.0;
        let text = fs::read_to_string(&path).unwrap();
        let code = text.split("#[cfg(test)]\nmod tests {").next()?.lines();
        let code = code.filter(|line| !line.trim_start().starts_with("//"));
        Some((name.to_owned(), module.to_owned(), code.collect()))
    };
    files("src", "rs").into_iter().filter_map(source).collect()
}

#[test]
fn a_module_uses_only_those_below_it() {
    let layers = layers();
    let depth = |module: &str| {
        layers
            .iter()
            .position(|layer| layer.iter().any(|own| own == module))
    };
    let mut uses = 0;
    for (file, module, code) in sources() {
        let own = depth(&module).unwrap_or_else(|| panic!("docs/architecture.md lacks `{module}`"));
        for path in code.split("crate::").skip(1) {
            let used = path.split(|c: char| !c.is_alphanumeric()).next().unwrap();
            assert!(
                used == module || depth(used) > Some(own),
                "{file} uses crate::{used}"
            );
            uses += 1;
        }
        let climb =
            "super::".repeat(file.matches('/').count() + usize::from(!file.ends_with("/mod.rs")));
        assert!(
            !code.contains(&climb),
            "{file} leaves its module by {climb}"
        );
    }
    assert!(uses > 100);
}

#[test]
fn libraries_files_and_printing_stay_in_their_modules() {
    for (file, module, code) in sources() {
        for (word, modules) in PRIVILEGES {
            assert!(
                modules.contains(&&*module) || !code.contains(word),
                "{file} uses {word}"
            );
        }
    }
}
