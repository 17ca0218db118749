//! Failures of the system at chosen calls, by a library that stands in for it.

use super::*;

fn with_library(scratch: Scratch) -> Scratch {
    let scratch = scratch.with("faults.c", include_str!("faults.c"));
    (scratch.shell("cc -shared -fPIC -o faults.so faults.c -ldl")).assert(0, &[]);
    scratch
}

fn call_with(scratch: &Scratch, fault: &str, line: &str) -> Exit {
    scratch.shell(&format!("{fault} LD_PRELOAD=./faults.so $K {line}"))
}

#[test]
fn an_error_at_close_leaves_the_earlier_results() {
    let scratch = with_library(with_decks());
    succeed(&scratch, "run sweep.toml --out shard --shard 1/1");
    succeed(&scratch, "run box.toml --out out --set shift=7");
    let earlier = contents(&scratch, "out");
    for (command, file) in [
        ("run box.toml", "eigenvalues.csv"),
        ("run box.toml --npy", ".npy"),
        ("run box.toml", "report.html"),
        ("run box.toml", "run.json"),
        ("run packet.toml", "evolution.csv"),
        ("merge shard", "eigenvalues.csv"),
        ("converge box.toml", "convergence.csv"),
        ("run sweep.toml", "eigenvalues.csv"),
    ] {
        let exit = call_with(
            &scratch,
            &format!("FAIL_CLOSE={file}"),
            &format!("{command} --out out"),
        );
        exit.assert(1, &["earlier results are whole"]);
        let mut now = contents(&scratch, "out");
        now.retain(|name, _| !name.ends_with(".partial.csv"));
        assert!(now == earlier, "{command}: {file}");
    }
    succeed(&scratch, "run sweep.toml --out out");
    assert_eq!(resumed(&scratch, "out"), 40);
}

/// `prepare` fills the folder `before`. Whenever `line` is killed in a copy of that, a second call
/// must leave what one undisturbed call does.
fn assert_mended_after_any_kill(scratch: &Scratch, prepare: &str, line: &str) {
    let restore = || {
        scratch
            .shell("rm -rf out && cp -pr before out")
            .assert(0, &[])
    };
    scratch.shell(prepare).assert(0, &[]);
    restore();
    succeed(scratch, line);
    let (expected, others) = (results(scratch, "out"), scratch.path(WORK).exists());
    for change in 1.. {
        restore();
        if call_with(scratch, &format!("KILL_AT={change}"), line).status == 0 {
            return assert!(change > 10);
        }
        succeed(scratch, line);
        let found = results(scratch, "out");
        assert!(found == expected, "at change {change}: {:?}", found.keys());
        assert_eq!(scratch.path(WORK).exists(), others, "at change {change}");
    }
}

#[test]
fn a_kill_at_any_change_of_a_sweep_loses_nothing() {
    let deck = format!("{BOX}{}", SWEEP.replace("40", "3"));
    let scratch = with_library(with_decks().with("short.toml", deck));
    stop_sweep(&scratch, "");
    let prepare =
        "$K run box.toml --out out && echo mine >> out/wavefunctions.csv && mv out before";
    assert_mended_after_any_kill(
        &scratch,
        prepare,
        "run short.toml --out out --quiet --threads 1",
    );
    succeed(&scratch, "run sweep.toml --out out");
    assert!(resumed(&scratch, "out") > 0);
}

#[test]
fn a_kill_at_any_change_of_a_resumed_evolution_loses_nothing() {
    let scratch = with_library(releases::stored());
    let line = "run trap.toml --out out --quiet --threads 1 --resume";
    assert_mended_after_any_kill(&scratch, "mv stopped-trap before", line);
}
