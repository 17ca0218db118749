//! A run loses no file that its deck reads.

use super::*;
use crate::common::{assert_close, repository};

/// Makes `out` a result folder whose run has written this file.
fn as_result(scratch: Scratch, name: &str, text: &str) -> Scratch {
    let record = format!(r#"{{"program": "kantor", "files": ["{name}"]}}"#);
    scratch
        .with(&format!("out/{name}"), text)
        .with("out/run.json", record)
}

/// The table of a Gaussian.
fn bell() -> String {
    let line = |x: f64| format!("{x} {:e}\n", (-x * x / 2.0).exp());
    (-60..=60).map(|k| line(f64::from(k) / 8.0)).collect()
}

#[test]
fn every_kind_of_input_stays_where_the_deck_finds_it() {
    let mesh = fs::read_to_string(repository().join("decks/data/drum.msh")).unwrap();
    let line = "0 1\n1 1\n2 1\n3 1\n4 1\n5 1\n";
    let with = |potential: &str| BOX.replace("potential = 'shift'", potential);
    let region = "tolerance = 1e-3\n[region]\nvariables = ['x', 'y']\nfile = 'out/input.csv'\n[bound]\ncount = 1";
    let state = PACKET.replace("'exp(-(x - 1)^2/2)'", "{ file = 'out/input.csv' }");
    let bell = bell();
    for (deck, text) in [
        (with("potential = { file = 'out/input.csv' }"), line),
        (
            with("potential = 'f(x)'\n[functions]\nf = { file = 'out/input.csv' }"),
            line,
        ),
        (with("terms = [{ matrix = 'out/input.csv' }]"), "1,0\n0,2\n"),
        (
            with("terms = [{ matrix = { file = 'out/input.csv' } }]"),
            "1,0\n0,2\n",
        ),
        (region.to_owned(), &mesh),
        (state.replace("1e-6", "1e-4"), &bell),
    ] {
        let scratch = as_result(Scratch::new().with("deck.toml", &deck), "input.csv", text);
        for _ in 0..2 {
            succeed(&scratch, "run deck.toml --out out");
            assert_eq!(read(&scratch, "out/input.csv"), text.as_bytes(), "{deck}");
        }
    }
    let scratch = as_result(Scratch::new(), "deck.toml", BOX);
    succeed(&scratch, "run out/deck.toml --out out");
    assert_eq!(read(&scratch, "out/deck.toml"), BOX.as_bytes());
}

#[test]
fn an_input_is_known_by_any_path() {
    let line = "0 1\n1 1\n2 1\n3 1\n4 1\n5 1\n";
    for (links, path, out) in [
        ("true", "../decks/../out/./v.csv", "./out/"),
        ("ln -s out alias", "../alias/v.csv", "out"),
        ("ln -s out alias", "../out/v.csv", "alias"),
        ("ln -s out/v.csv one; ln -s ../one decks/two", "two", "out"),
        (
            "mv out/v.csv v; ln -s ../v out/v.csv",
            "../out/v.csv",
            "out",
        ),
    ] {
        let deck = BOX.replace("'shift'", &format!("{{ file = '{path}' }}"));
        let scratch = as_result(Scratch::new().with("decks/deck.toml", deck), "v.csv", line);
        let run = format!("$K run decks/deck.toml --out {out}");
        scratch
            .shell(&format!("{links}; {run} && {run}"))
            .assert(0, &[]);
        assert_close(
            &column(&scratch, "out/eigenvalues.csv", "energy"),
            &[2.0, 5.0],
            1e-8,
        );
    }
}

#[test]
fn an_evolution_goes_on_from_its_own_snapshot_and_keeps_it() {
    let snapshot = "out/evolution-wavefunctions.csv";
    let first = format!("{PACKET}[output]\npoints.x = {{ from = -8, to = 8, count = 161 }}\n");
    let next = first.replace("'exp(-(x - 1)^2/2)'", &format!("{{ file = '{snapshot}' }}"));
    let scratch = Scratch::new().with("first.toml", first);
    let scratch = scratch.with("next.toml", next.replace("1e-6", "1e-4"));
    succeed(&scratch, "run first.toml --out out");
    for leg in [1, 2] {
        let start = read(&scratch, snapshot);
        call(&scratch, "run next.toml --out out").assert(0, &["was an input"]);
        assert_eq!(read(&scratch, &format!("{snapshot}.~{leg}~")), start);
        let expected = [leg, leg + 1].map(|t| f64::from(t).cos());
        assert_close(
            &column(&scratch, "out/evolution.csv", "position"),
            &expected,
            1e-4,
        );
    }
}

#[test]
fn another_deck_spares_the_input_of_a_stopped_run() {
    let deck =
        BOX.replace("'shift'", "'shift + f(x)'") + SWEEP + "[functions]\nf.file = 'out/v.csv'";
    let line = "0 1\n1 1\n2 1\n3 1\n4 1\n5 1\n";
    let scratch = as_result(with_decks().with("sweep.toml", deck), "v.csv", line);
    stop_sweep(&scratch, "");
    succeed(&scratch, "run box.toml --out out");
    succeed(&scratch, "run sweep.toml --out out --resume");
    assert!(resumed(&scratch, "out") > 0);
}

#[test]
fn a_state_may_come_from_the_view_of_a_stopped_run() {
    let (view, table) = ("out/packet.partial.csv", format!("{WORK}/packet.csv"));
    let bell = bell();
    let scratch = with_decks().with(view, &bell).with(&table, &bell);
    let run = "run packet.toml --out out --restart --set tolerance=1e-4 --set evolution.initial=";
    call(&scratch, &format!("{run}{{file='{table}'}}")).assert(2, &["copy the file"]);
    succeed(&scratch, &format!("{run}{{file='{view}'}}"));
    assert_eq!(read(&scratch, view), bell.as_bytes());
}

#[test]
fn saved_work_is_not_used_for_other_data() {
    let deck = BOX.replace(
        "potential = 'shift'",
        "terms = [{ formula = 'shift' }, { matrix = 'm.csv' }]",
    );
    let scratch = Scratch::new().with("sweep.toml", deck + SWEEP);
    let scratch = scratch.with("m.csv", "1,0\n0,9\n");
    stop_sweep(&scratch, "");
    let scratch = scratch.with("m.csv", "2,0\n0,9\n");
    call(&scratch, "run sweep.toml --out out --resume").assert(2, &["deck has changed"]);
    succeed(&scratch, "run sweep.toml --out out");
    assert_close(
        &column(&scratch, "out/eigenvalues.csv", "energy")[..2],
        &[3.0, 6.0],
        1e-8,
    );

    let scratch = with_decks();
    stop_sweep(&scratch, "--set observables.file=x");
    succeed(
        &scratch,
        "run sweep.toml --out out --set observables.file=2*x",
    );
    assert_eq!(resumed(&scratch, "out"), 0);

    let deck = format!("{BOX}{SWEEP}[functions]\nf.file = '/dev/stdin'");
    let scratch = Scratch::new().with("sweep.toml", deck);
    let run = "printf '0 1\\n1 2\\n2 3\\n3 4\\n' | $K run sweep.toml --out out";
    scratch
        .shell(&format!("ulimit -f 16; {run}"))
        .assert(1, &[]);
    scratch
        .shell(run)
        .assert(2, &["may have changed", "--restart"]);
    scratch.shell(&format!("{run} --resume")).assert(0, &[]);
}
