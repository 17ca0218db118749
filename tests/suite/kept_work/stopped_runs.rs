//! Unfinished work is discarded only by `--restart`.

use super::*;

fn assert_whole(scratch: &Scratch) {
    succeed(scratch, "run sweep.toml --out whole");
    assert!(results(scratch, "out") == results(scratch, "whole"));
}

#[test]
fn the_same_deck_goes_on_unasked() {
    let scratch = with_decks();
    stop_sweep(&scratch, "");
    succeed(&scratch, "run sweep.toml --out out");
    assert!(resumed(&scratch, "out") > 0 && !scratch.path(WORK).exists());
    assert_whole(&scratch);
}

#[test]
fn other_decks_leave_it_resumable() {
    let scratch = with_decks();
    let variants = ["--set bound.count=3", "--shard 1/2", "--threads=1"];
    variants[..2]
        .iter()
        .for_each(|options| stop_sweep(&scratch, options));
    stop_sweep(&scratch, "");
    call(&scratch, "run box.toml --out out --resume").assert(2, &["deck has changed"]);
    for deck in ["box", "packet"] {
        call(&scratch, &format!("run {deck}.toml --out out"))
            .assert(0, &["another run of sweep.toml", "--restart"]);
    }
    call(&scratch, "run packet.toml --out out --resume").assert(0, &["finished already"]);
    for options in variants {
        succeed(
            &scratch,
            &format!("run sweep.toml --out out --resume {options}"),
        );
        assert!(resumed(&scratch, "out") > 0);
    }
    assert!(!scratch.path(WORK).exists());
    assert_whole(&scratch);
}

#[test]
fn restart_discards_it() {
    let scratch = with_decks();
    stop_sweep(&scratch, "--set bound.count=3");
    stop_sweep(&scratch, "");
    call(&scratch, "run sweep.toml --out out --restart --resume").assert(2, &["--restart"]);
    succeed(&scratch, "run sweep.toml --out out --restart");
    assert!(resumed(&scratch, "out") == 0 && !scratch.path(WORK).exists());
}

#[test]
fn only_a_later_stop_makes_a_shard_unfinished() {
    let scratch = with_decks();
    stop_sweep(&scratch, "--shard 1/1 --set bound.count=3");
    succeed(&scratch, "run sweep.toml --out out --shard 1/1");
    succeed(&scratch, "merge out --out all");
    stop_sweep(&scratch, "--shard 1/1 --set bound.count=4");
    call(&scratch, "merge out --out all").assert(2, &["has not finished"]);
}

#[test]
fn a_damaged_journal_is_reported_and_costs_only_its_point() {
    let solved_before = |share: Option<f64>| {
        let scratch = with_decks();
        stop_sweep(&scratch, "");
        share.map(|share| edit(&scratch, &format!("{WORK}/journal"), share));
        let exit = call(&scratch, "run sweep.toml --out out");
        assert_eq!(
            (exit.status, exit.stderr.contains("damaged")),
            (0, share.is_some())
        );
        assert_whole(&scratch);
        resumed(&scratch, "out")
    };
    let all = solved_before(None);
    for share in [0.05, 0.5, 1.0] {
        assert_eq!(solved_before(Some(share)), all - 1);
    }
}

#[test]
fn work_that_cannot_be_read_is_refused_and_stays() {
    let head = br#"{"format":99}"#;
    let frame = [head.len() as u64, crc32fast::hash(head).into()].map(u64::to_le_bytes);
    let later = [frame.as_flattened(), head].concat();
    for (file, bytes, reason) in [
        ("journal", &b"nothing like a journal at all"[..], "damaged"),
        ("journal", &later, "later version"),
        ("owner", b"\xff", "damaged"),
        ("owner", head, "later version"),
    ] {
        let scratch = with_decks();
        stop_sweep(&scratch, "");
        let scratch = scratch.with(&format!("{WORK}/{file}"), bytes);
        let before = contents(&scratch, WORK);
        call(&scratch, "run sweep.toml --out out").assert(2, &[file, reason, "--restart"]);
        assert!(contents(&scratch, WORK) == before);
        succeed(&scratch, "run sweep.toml --out out --restart");
    }
}
