//! The gallery's list of decks, which is made from their titles and stages.

use std::fs;

use super::{is_updating, stages};
use crate::common::{files, repository};

const MARKER_END: &str = "-->\n";
const HEADINGS: [&str; 8] = [
    "Bound states on one axis",
    "Scattering and resonances on one axis",
    "Wave packets on one axis",
    "Potential curves and couplings",
    "Reduction to channels",
    "Bound states in several variables",
    "Wave packets in several variables",
    "Kinetic, Burgers, Helmholtz and wave equations",
];

/// The index of a deck's heading.
fn section(deck: &toml::Table) -> usize {
    let has = |key: &str| deck.contains_key(key);
    let axes = deck.get("axis").and_then(toml::Value::as_table);
    let is_line = !has("region") && axes.is_some_and(|axes| axes.len() == 1);
    match is_line {
        _ if has("kinetic") || has("burgers") || has("helmholtz") || has("wave") => 7,
        true if has("evolution") => 2,
        false if has("evolution") => 6,
        _ if has("reduction") => 4,
        _ if has("parametric") => 3,
        false => 5,
        true if has("scattering") || has("metastable") => 1,
        true => 0,
    }
}

fn list() -> String {
    let mut sections = HEADINGS.map(|_| String::new());
    for path in files("decks", "toml") {
        let name = path.file_stem().unwrap().display();
        let deck: toml::Table = fs::read_to_string(&path).unwrap().parse().unwrap();
        let title = deck.get("title").and_then(toml::Value::as_str);
        let title = title.unwrap_or_else(|| panic!("give decks/{name}.toml a `title`"));
        let (title, stages) = (title.replace('|', "\\|"), stages(&deck).join(", "));
        sections[section(&deck)] +=
            &format!("| [{name}](../decks/{name}.toml) | {title} | {stages} |\n");
    }
    let filled = HEADINGS.iter().zip(sections).filter(|s| !s.1.is_empty());
    let table = "| Deck | Problem | Stages |\n|---|---|---|";
    filled
        .map(|(heading, rows)| format!("\n## {heading}\n\n{table}\n{rows}"))
        .collect()
}

#[test]
fn the_gallery_lists_every_deck() {
    let path = repository().join("docs/gallery.md");
    let page = fs::read_to_string(&path).unwrap();
    let whole = format!(
        "{}{MARKER_END}{}",
        page.split_once(MARKER_END).unwrap().0,
        list()
    );
    if is_updating() {
        return fs::write(path, whole).unwrap();
    }
    let only_in = |one: &str, other: &str, mark: &str| -> String {
        let own = one.lines().filter(|line| !other.contains(line));
        own.map(|line| format!("{mark} {line}\n")).collect()
    };
    assert!(
        page == whole,
        "docs/gallery.md does not list the decks as they are now:\n{}{}\
         `UPDATE_DOCS=1 cargo test --test suite gallery` rewrites the list",
        only_in(&page, &whole, "-"),
        only_in(&whole, &page, "+"),
    );
}
