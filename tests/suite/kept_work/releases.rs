//! What the first release stored opens whole. `scripts/stored_work.py` wrote it.

use super::*;
use crate::common::{assert_close, repository};

/// The decks, and the folders beside them.
pub fn stored() -> Scratch {
    let (scratch, from) = (Scratch::new(), repository().join("tests/stored-work"));
    // A checkout gives files any times, and a run writes its record last.
    let from = from.display();
    let copy = format!("cp -r '{from}'/decks/* '{from}'/0.1.0/* . && touch -c */run.json");
    scratch.shell(&copy).assert(0, &[]);
    scratch
}

fn assert_is_the_sweep(scratch: &Scratch, folder: &str) {
    let values = (0..6).map(|k| 0.2 * f64::from(k));
    let energies = values.flat_map(|a| [0.75, 1.25].map(|level| level - a * a / 4.0));
    let table = format!("{folder}/eigenvalues.csv");
    assert_close(
        &column(scratch, &table, "energy"),
        &energies.collect::<Vec<_>>(),
        1e-8,
    );
    assert_close(&column(scratch, &table, "'=1+1")[10..], &[-0.5, -0.5], 1e-7);
    let elements = Csv::read(&scratch.path(&format!("{folder}/matrix-elements.csv")));
    assert_eq!(elements.text("observable"), ["'=1+1"; 24]);
    succeed(scratch, &format!("compare whole {folder}"));
}

/// The fingerprint must not follow the program's version.
#[test]
fn a_deck_keeps_its_fingerprint() {
    let scratch = stored();
    succeed(&scratch, "run trap.toml --out out");
    let record: serde_json::Value =
        serde_json::from_slice(&read(&scratch, "out/run.json")).unwrap();
    let stored = read(&scratch, "stopped-trap/.kantor-unfinished/owner");
    assert_eq!(record["fingerprint"].as_str().unwrap().as_bytes(), stored);
}

#[test]
fn a_stopped_sweep_goes_on() {
    let scratch = stored();
    call(&scratch, "run sweep.toml --out stopped-sweep --resume").assert(0, &["another version"]);
    assert_eq!(resumed(&scratch, "stopped-sweep"), 3);
    assert_is_the_sweep(&scratch, "stopped-sweep");
}

#[test]
fn a_stopped_sweep_goes_on_with_the_key_that_its_table_now_needs() {
    let scratch = stored();
    let run = "run triangle.toml --out stopped-triangle --resume";
    call(&scratch, run).assert(2, &["triangle = \"upper\""]);
    succeed(
        &scratch,
        &format!("{run} --set equation.potential.triangle=upper"),
    );
    assert!(resumed(&scratch, "stopped-triangle") > 0);
    let table = "stopped-triangle/eigenvalues.csv";
    let levels: Vec<f64> = (1..=8).map(|c| f64::from(c).sqrt() - 1.0).collect();
    assert_close(&column(&scratch, table, "energy"), &levels, 1e-8);
    let model_errors = column(&scratch, table, "model_error");
    assert!(model_errors[0].is_nan() && model_errors[7] == 0.0);
}

#[test]
fn shards_merge_with_those_of_any_version() {
    let scratch = stored();
    call(&scratch, "merge shard-1 stopped-shard-2 --out all").assert(2, &["has not finished"]);
    succeed(&scratch, "run sweep.toml --out stopped-shard-2 --shard 2/2");
    assert_eq!(resumed(&scratch, "stopped-shard-2"), 2);
    let record = String::from_utf8(read(&scratch, "stopped-shard-2/run.json")).unwrap();
    let later = record.replace(&format!("\"{}\"", env!("CARGO_PKG_VERSION")), "\"99.0.0\"");
    let scratch = scratch.with("stopped-shard-2/run.json", later);
    call(&scratch, "merge shard-1 stopped-shard-2 --out all").assert(0, &["different versions"]);
    assert_is_the_sweep(&scratch, "all");
}

#[test]
fn a_column_that_old_rows_lack_is_empty_in_them() {
    let scratch = stored();
    succeed(&scratch, "run sweep.toml --out new --shard 2/2");
    let old = String::from_utf8(read(&scratch, "shard-1/eigenvalues.csv")).unwrap();
    let old = old.replacen(",error", ",other", 1);
    let scratch = scratch.with("shard-1/eigenvalues.csv", old);
    succeed(&scratch, "merge shard-1 new --out all");
    let errors = column(&scratch, "all/eigenvalues.csv", "error");
    assert!(errors[..6].iter().all(|e| e.is_nan()) && errors[6..].iter().all(|&e| e < 1e-8));
}

#[test]
fn results_are_finished_and_are_replaced_unless_edited() {
    let scratch = stored();
    call(&scratch, "run sweep.toml --out whole --resume --npy").assert(0, &["finished already"]);
    assert!(scratch.path("whole/eigenvalues.npy").exists());
    succeed(&scratch, "run sweep.toml --out whole");
    assert_eq!(contents(&scratch, "whole").len(), 3);

    let edited = edit(&scratch, "shard-1/eigenvalues.csv", 0.5);
    scratch
        .shell("touch -t 202001010000 shard-1/run.json shard-1/matrix-elements.csv")
        .assert(0, &[]);
    succeed(&scratch, "run sweep.toml --out shard-1");
    assert_eq!(read(&scratch, "shard-1/eigenvalues.csv.~1~"), edited);
    assert_eq!(contents(&scratch, "shard-1").len(), 4);
}

#[test]
fn stopped_evolutions_go_on() {
    let scratch = stored();
    for (deck, drive) in [
        ("trap", 1.0 / 80.0),
        ("elements", 0.0),
        ("grid", 0.0),
        ("reduced", 0.0),
    ] {
        let folder = format!("stopped-{deck}");
        call(
            &scratch,
            &format!("run {deck}.toml --out {folder} --resume"),
        )
        .assert(0, &["went on from"]);
        let table = Csv::read(&scratch.path(&format!("{folder}/evolution.csv")));
        let exact = |t: f64| t.cos() + drive * ((3.0 * t).sin() - 3.0 * t.sin());
        let exact: Vec<f64> = table.column("t").into_iter().map(exact).collect();
        assert_eq!(exact.len(), 9);
        assert_close(&table.column("position"), &exact, 1e-4);
        assert!(
            contents(&scratch, &folder)
                .keys()
                .all(|name| !name.contains("partial"))
        );
    }
    let pictures = contents(&scratch, "stopped-grid").into_keys();
    assert_eq!(pictures.filter(|name| name.ends_with(".vtk")).count(), 9);
}

#[test]
fn a_checkpoint_that_the_solver_cannot_read_is_reported() {
    for deck in ["trap", "elements", "grid", "reduced"] {
        let path = format!("stopped-{deck}/.kantor-unfinished/checkpoint");
        let scratch = stored();
        let text = String::from_utf8(read(&scratch, &path))
            .unwrap()
            .replace("\"aim\"", "\"goal\"");
        let scratch = scratch.with(&path, &text);
        call(&scratch, &format!("run {deck}.toml --out stopped-{deck}"))
            .assert(2, &["checkpoint", "`aim`", "--restart"]);
        assert!(read(&scratch, &path) == text.as_bytes());
    }
}
