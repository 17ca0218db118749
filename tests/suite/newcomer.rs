//! What someone writes who has not read the manual is answered with what to write instead.

use crate::common::Scratch;

const DECK: &str = "[parameters]\na = 1\n[axis.x]\nrange = [-1, 1]\n\
    [equation]\npotential = 'a*x^2'\n[bound]\ncount = 2\n";

fn folder(deck: &str) -> Scratch {
    Scratch::new().with("deck.toml", deck)
}

#[test]
fn a_guessed_command_line_is_put_right() {
    let folder = folder(DECK);
    for (line, advice) in [
        ("deck.toml", "`kantor run deck.toml`"),
        ("solve deck.toml", "`kantor run DECK`"),
        ("help bound", "[bound] is a table of a deck"),
        ("plot deck.out", "report.html"),
        ("run deck", "did you mean deck.toml?"),
        ("run decks/morse.toml", "`kantor new morse > morse.toml`"),
        ("check deck.toml a=2", "--set a=2"),
        ("run deck.toml --a=2", "--set a=VALUE"),
        ("run deck.toml --tolerance 1e-6", "--set tolerance=VALUE"),
        ("run deck.toml --thread 2", "'--threads'"),
        ("run deck.toml --set a=[1,2]", "sweep.a="),
        ("new morse mine.toml", "EXAMPLE > FILE"),
        ("compare deck.toml deck.toml", "a file, not a folder"),
    ] {
        let words: Vec<_> = line.split(' ').collect();
        folder.kantor(&words).assert(2, &[advice]);
    }
}

#[test]
fn a_habit_from_another_language_is_put_right() {
    for (written, instead, advice) in [
        ("[-1, 1]", "(-1, 1)", "square brackets"),
        ("[-1, 1]", "[-Inf, Inf]", "`inf`, in lower case"),
        ("count = 2", "count = 2 // two", "a comment starts with `#`"),
        ("count = 2", "count = True", "in lower case"),
        ("count = 2", "n = 2", "`count`"),
        ("range", "mass = 2\nrange", "ħ²/2m is `kinetic`"),
        ("range", "points = 500\nrange", "follows from `tolerance`"),
        ("range", "boundary = 'periodic'\nrange", "`left = "),
        ("potential", "V", "V is `potential`"),
        ("[bound]", "[resonances]", "by [metastable]"),
        ("a*x^2", "np.exp(x)", "without a module"),
        ("a*x^2", "x.^2", "without the dot"),
        ("a*x^2", "well.dat", "{ file = "),
        ("a*x^2", "1/cosh^2(x)", "`cosh(…)^2`"),
        ("a*x^2", "x^2(x + 1)", "a product needs `*`"),
        ("a*x^2", "1 if x > 0 else 0", "`if(test, a, b)`"),
        ("a*x^2", "-delta(x)", "`at = a`"),
        ("a*x^2", "heaviside(x)", "`if(x > 0, a, b)`"),
        ("a = 1", "a = '0:0.1:1'", "{ from = 1"),
    ] {
        let folder = folder(&DECK.replace(written, instead));
        folder.kantor(&["check", "deck.toml"]).assert(2, &[advice]);
    }
}

#[test]
fn check_points_out_a_parameter_that_does_nothing() {
    let deck = DECK.replace("a = 1", "a = 1\nmass = 2");
    let printed = folder(&deck).kantor(&["check", "deck.toml"]).stdout;
    assert!(printed.contains("parameter a = 1\n"), "{printed}");
    assert!(
        printed.contains("mass = 2, which no formula uses"),
        "{printed}"
    );
}
