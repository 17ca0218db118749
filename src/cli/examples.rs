//! `kantor new`: the example decks that are built into the binary.

use super::{Status, terminal};
use crate::deck::{Deck, Error};
use crate::model::Fault;

/// The name and the text of each deck in decks/.
const EXAMPLES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/examples.rs"));

struct Example {
    name: &'static str,
    text: &'static str,
    deck: Deck,
}

/// The examples that run anywhere: those that read no data file.
fn portable() -> impl Iterator<Item = Example> {
    EXAMPLES.iter().filter_map(|&(name, text)| {
        let deck = Deck::parse(text).ok()?;
        (!deck.reads_files()).then_some(Example { name, text, deck })
    })
}

pub fn names() -> impl Iterator<Item = &'static str> {
    portable().map(|example| example.name)
}

pub fn list() -> Result<Status, Error> {
    let examples: Vec<_> = portable().collect();
    let width = examples.iter().map(|e| e.name.len()).max().unwrap_or(0);
    let line = |e: &Example| format!("{:width$}  {}", e.name, e.deck.title().unwrap_or(""));
    terminal::print_lines(&examples.iter().map(line).collect::<Vec<_>>())?;
    Ok(Status::Done)
}

pub fn print(name: &str) -> Result<Status, Error> {
    let name = name.strip_suffix(".toml").unwrap_or(name);
    if let Some(example) = portable().find(|example| example.name == name) {
        terminal::print(example.text)?;
        return Ok(Status::Done);
    }
    let others = "`kantor new` lists the examples";
    let (message, help) = if EXAMPLES.iter().any(|example| example.0 == name) {
        (
            format!("the deck `{name}` reads a data file, so it cannot stand alone"),
            format!("both are in the decks folder of kantor's source; {others} that can"),
        )
    } else {
        let nearest = crate::formula::nearest(name, names());
        let guess = nearest.map_or(String::new(), |name| format!("did you mean `{name}`? "));
        (format!("there is no example `{name}`"), guess + others)
    };
    Err(Error::unplaced(Fault::bad_input("", message, help)))
}
