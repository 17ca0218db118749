//! Decks and tables as editors, spreadsheets and other programs save them.

use crate::common::{Run, Scratch, assert_close};

/// E = 2n + 1 − 1.5
const LEVELS: [f64; 2] = [-0.5, 1.5];

const DECK: &str = "title = \"Schrödinger\"\n[axis.x]\nrange = [-inf, inf]\n\
                    [equation]\npotential = \"x^2 - 1.5\"\n[bound]\ncount = 2\n";

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn run_deck(deck: impl AsRef<[u8]>) -> Run {
    Scratch::new().with("deck.toml", deck).run("deck.toml", &[])
}

/// The same potential from −8 to 8, with a comma between the columns.
fn rows() -> Vec<String> {
    let row = |x: f64| format!("{x:.2},{:.4e}\n", x * x - 1.5);
    (-16..=16).map(|k| row(f64::from(k) / 2.0)).collect()
}

fn run_table(table: impl AsRef<[u8]>, continuation: &str) -> Run {
    let deck = DECK.replace(
        "\"x^2 - 1.5\"",
        &format!("{{ file = \"v.csv\"{continuation} }}"),
    );
    let scratch = Scratch::new().with("deck.toml", deck).with("v.csv", table);
    scratch.run("deck.toml", &[])
}

const CONTINUED: &str = ", below = \"constant\", above = \"constant\"";

#[test]
fn a_deck_means_the_same_however_it_was_saved_or_pasted() {
    let marked = format!("\u{feff}{}", DECK.replace('\n', "\r\n"));
    let greek = format!(
        "{}[parameters]\n\"ω\" = 1\n",
        DECK.replace("x^2 - ", "ω*x**2 − ")
    );
    for deck in [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        marked.into(),
        greek.into(),
        DECK.replace('\n', "\r").into(),
        DECK.replace(" = ", "\u{a0}=\u{202f}").into(),
        format!("```toml\n{DECK}```\n").into(),
    ] {
        let run = run_deck(deck).succeeded();
        assert_close(&run.energies(), &LEVELS, 1e-8);
        assert_eq!(run.record()["title"], "Schrödinger");
    }
}

#[test]
fn a_deck_in_a_code_page_is_refused_with_the_line() {
    let latin: Vec<u8> = DECK.chars().map(|letter| letter as u8).collect();
    run_deck(latin).exit.assert(2, &["line 1", "UTF-8"]);
    let unmarked = run_deck(utf16(DECK, u16::to_le_bytes));
    unmarked.exit.assert(2, &["byte order mark"]);
}

#[test]
fn a_table_means_the_same_in_any_dialect() {
    let plain = rows().concat();
    let european = plain.replace(',', ";").replace('.', ",");
    for table in [
        utf16(
            &format!("\u{feff}x\tV\r\n{}", plain.replace(',', "\t")),
            u16::to_le_bytes,
        ),
        [
            b"Potentiel cr\xe9\xe9 en 2024\n\nx;V\n",
            european.as_bytes(),
        ]
        .concat(),
        european.replace(';', "  ").into(),
        format!(
            "# x V\n{}! end\n",
            plain.replace(',', "   ").replace('e', "D")
        )
        .into(),
        format!("```\n{}```\n", plain.replace('-', "−")).into(),
        format!("\"x\",\"V\"\n{},\n", plain.replace('\n', ",\r\n")).into(),
        rows().into_iter().rev().collect::<String>().into(),
    ] {
        assert_close(
            &run_table(table, CONTINUED).succeeded().energies(),
            &LEVELS,
            1e-8,
        );
    }
}

#[test]
fn a_damaged_row_is_never_taken_for_a_title_or_a_comment() {
    for (cell, place) in [
        ("NaN", 0),
        ("n/a", 0),
        ("about -8", 0),
        ("－８", 0),
        ("#N/A", 0),
        ("#DIV/0!", 9),
    ] {
        let mut rows = rows();
        rows[place] = format!("{cell},62.5\n");
        let run = run_table(format!("x,V\n{}", rows.concat()), CONTINUED);
        run.exit.assert(2, &[&format!("line {}", place + 2), cell]);
    }
}

#[test]
fn commas_of_two_kinds_and_a_table_that_is_too_short_are_explained() {
    let mixed = rows().concat().replace(',', ", ").replace('.', ",");
    run_table(mixed, CONTINUED).exit.assert(2, &["commas"]);
    run_table(rows().concat(), "")
        .exit
        .assert(2, &["-8 to 8", "`below` and `above`"]);
}
