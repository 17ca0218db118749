//! Finished results, and what users do to them.

use super::*;

#[test]
fn an_edit_that_keeps_the_size_is_kept() {
    for (name, next) in [
        ("eigenvalues.csv", "box"),
        ("eigenvalues.csv", "packet"),
        ("levels.svg", "box"),
        ("run.json", "box"),
    ] {
        let scratch = with_decks();
        succeed(&scratch, "run box.toml --out out");
        let edited = edit(&scratch, &format!("out/{name}"), 1.0);
        for _ in 0..2 {
            succeed(&scratch, &format!("run {next}.toml --out out"));
        }
        let mut copies = contents(&scratch, "out");
        copies.retain(|name, _| name.ends_with('~'));
        assert_eq!(copies, [(format!("{name}.~1~"), edited)].into());
    }
}

#[test]
fn a_table_that_was_emptied_or_edited_is_not_finished() {
    for deck in ["box", "sweep"] {
        let (scratch, table) = (with_decks(), "out/eigenvalues.csv");
        let resume = format!("run {deck}.toml --out out --resume");
        succeed(&scratch, &resume);
        let whole = read(&scratch, table);
        fs::write(scratch.path(table), "").unwrap();
        succeed(&scratch, &resume);
        assert_eq!(read(&scratch, table), whole);
        let edited = edit(&scratch, table, 0.5);
        call(&scratch, &resume).assert(0, &["kept as eigenvalues.csv.~2~"]);
        assert_eq!(read(&scratch, table), whole);
        assert_eq!(read(&scratch, "out/eigenvalues.csv.~2~"), edited);
        call(&scratch, &resume).assert(0, &["finished already"]);
    }
}

#[test]
fn an_edited_shard_is_not_merged() {
    let scratch = with_decks();
    succeed(&scratch, "run sweep.toml --out out --shard 1/1");
    edit(&scratch, "out/eigenvalues.csv", 0.5);
    call(&scratch, "merge out --out all").assert(2, &["edited"]);
}

#[test]
fn finished_results_get_their_arrays_without_being_solved_again() {
    for deck in ["box", "sweep"] {
        let scratch = with_decks();
        succeed(&scratch, &format!("run {deck}.toml --out direct --npy"));
        succeed(&scratch, &format!("run {deck}.toml --out out"));
        call(
            &scratch,
            &format!("run {deck}.toml --out out --resume --npy"),
        )
        .assert(0, &["finished already"]);
        assert!(results(&scratch, "out") == results(&scratch, "direct"));
        succeed(&scratch, &format!("run {deck}.toml --out out"));
        assert!(!scratch.path("out/eigenvalues.npy").exists());
    }
}

#[test]
fn a_study_of_convergence_stands_beside_results() {
    let scratch = with_decks();
    succeed(&scratch, "run box.toml --out out");
    stop_sweep(&scratch, "");
    let before = contents(&scratch, "out");
    for _ in 0..2 {
        succeed(&scratch, "converge box.toml --out out --levels 3");
    }
    let mut after = contents(&scratch, "out");
    assert!(
        after.remove("convergence.csv").is_some() && after.remove("convergence.json").is_some()
    );
    assert!(after == before);
    succeed(&scratch, "run sweep.toml --out out");
    assert!(resumed(&scratch, "out") > 0);
}

#[test]
fn a_second_run_is_refused_while_the_first_solves() {
    let scratch = with_decks();
    succeed(&scratch, "run sweep.toml --out shard --shard 1/1");
    let slow = "run box.toml --out out --threads 1 --set bound.count=300 --set observables.x=x";
    let mut first = pause_at(&scratch, slow, &format!("{WORK}/owner"));
    let others = [
        "run box.toml --out out",
        "run sweep.toml --out out --restart",
        "converge box.toml --out out",
        "merge shard --out out",
    ];
    let exits = others.map(|line| call(&scratch, line));
    let beside = call(&scratch, "run sweep.toml --out out/part --shard 1/2");
    first.kill().unwrap();
    first.wait().unwrap();
    for exit in exits {
        exit.assert(1, &["another run is writing there"]);
    }
    beside.assert(0, &[]);
    succeed(&scratch, "run box.toml --out out");
    assert!(!scratch.path(WORK).exists());
}

#[test]
fn a_failed_run_leaves_no_folder() {
    let scratch = with_decks();
    call(
        &scratch,
        "run box.toml --out new/out --set equation.potential=log(x-1)",
    )
    .assert(2, &[]);
    assert!(!scratch.path("new").exists());
}

#[test]
fn a_narrow_width_is_compared_with_itself() {
    let scratch = Scratch::new();
    let script = "$K new alpha-decay > deck.toml && $K run deck.toml --out a && \
                  $K run deck.toml --out b --set tolerance=1e-6 && $K compare a b";
    scratch.shell(script).assert(0, &[]);
    let width = column(&scratch, "b/resonances.csv", "width")[0];
    assert!(width < 1e-12 * column(&scratch, "b/resonances.csv", "energy")[0]);
    let table = String::from_utf8(read(&scratch, "b/resonances.csv")).unwrap();
    let cell = Csv::read(&scratch.path("b/resonances.csv")).text("width")[0].to_owned();
    for factor in [0.0, 0.5, 1.3, 1e3] {
        let wrong = table.replace(&cell, &format!("{:e}", factor * width));
        fs::write(scratch.path("b/resonances.csv"), wrong).unwrap();
        for line in ["compare a b", "compare b a --tolerance 1e-2"] {
            call(&scratch, line).assert(1, &["column width"]);
        }
    }
}
