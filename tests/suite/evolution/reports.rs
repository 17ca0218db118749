//! What a run writes, and how it is stopped and resumed.

use std::f64::consts::PI;
use std::fs;

use super::{COHERENT, FREE};
use crate::common::{Scratch, assert_close, solve};

#[test]
fn columns_come_in_the_documented_order() {
    let run = solve(
        COHERENT,
        &[
            "observables.position=\"x\"",
            "observables.wave=\"exp(i*x*t)\"",
            "evolution.projections={ ground = { state = 1 } }",
        ],
    );
    let expected = "t norm energy survival error population_1 position wave wave_im ground exact_error autocorrelation_re autocorrelation_im";
    assert_eq!(run.table("evolution").header.join(" "), expected);
    let (centre, size) = (1.5 * 3f64.cos(), (-2.25f64).exp());
    let exact = [
        ("position", centre),
        ("wave", size * (3.0 * centre).cos()),
        ("wave_im", size * (3.0 * centre).sin()),
        ("ground", (-1.125f64).exp()),
    ];
    run.assert_last(&exact, 1e-9);
}

#[test]
fn a_projection_may_follow_the_potential() {
    let settings = [
        "a=0",
        "equation.potential=\"(x - t)^2/2\"",
        "evolution.projections={ now = { state = 1, instantaneous = true } }",
    ];
    // The packet lags behind the trap by sin t.
    let expected =
        [0.0f64, 1.0, 3.0].map(|t| (-0.5 * (t.sin().powi(2) + (1.0 - t.cos()).powi(2))).exp());
    assert_close(&solve(COHERENT, &settings).course("now"), &expected, 1e-9);
}

#[test]
fn the_spectrum_has_the_weights_of_the_levels() {
    let run = solve(
        COHERENT,
        &[
            "evolution.times=\"4*pi\"",
            "evolution.spectrum=[0.5, 1.5, 2.5]",
        ],
    );
    // Over two periods the window lets no level leak into another, and each peak is T/2π high.
    let s = 1.125f64;
    let expected = [1.0, s, 0.5 * s * s].map(|weight| 2.0 * weight * (-s).exp());
    assert_close(&run.table("spectrum").column("density"), &expected, 1e-9);
}

#[test]
fn the_continuum_has_the_distribution_of_the_momenta() {
    let run = solve(
        FREE,
        &[
            "evolution.times=1",
            "evolution.continuum=[-1, 0.01, 2, 4.5, 12]",
        ],
    );
    let density = |energy: f64| {
        let k = (2.0 * energy).sqrt();
        ((-(k - 3.0).powi(2)).exp() + (-(k + 3.0).powi(2)).exp()) / (k * PI.sqrt())
    };
    let expected = [&[0.0][..], &[0.01, 2.0, 4.5, 12.0].map(density)].concat();
    assert_close(&run.table("continuum").column("density"), &expected, 1e-9);
}

#[test]
fn a_run_goes_on_from_the_snapshot_of_another() {
    let first = solve(
        COHERENT,
        &["output.points={ x = { from = -10, to = 10, step = 0.02 } }"],
    );
    let file = fs::read(first.scratch.path("out/evolution-wavefunctions.csv")).unwrap();
    let settings = [
        "evolution.initial={ file = \"state.csv\", t = 1 }",
        "evolution.start=1",
        "evolution.times=2",
        "tolerance=1e-7",
    ];
    let scratch = Scratch::new()
        .with("deck.toml", COHERENT)
        .with("state.csv", file);
    assert!(
        scratch
            .run("deck.toml", &settings)
            .succeeded()
            .last("exact_error")
            < 1e-7
    );
}

#[test]
fn a_sweep_has_the_rows_of_each_point() {
    let run = solve(&format!("{COHERENT}[sweep]\na = [0, 2]"), &[]);
    assert_close(&run.course("energy"), &[0.5, 0.5, 0.5, 2.5, 2.5, 2.5], 1e-9);
}

#[cfg(unix)]
#[test]
fn an_interrupted_run_keeps_its_rows_and_resumes() {
    let deck = COHERENT.replace("[0, 1, 3]", "{ from = 0, to = 400, count = 41 }");
    interrupted_and_resumed(&deck).assert_exact(1e-9);
}

/// Stops a deck with 41 reports after its first, and lets it go on.
#[cfg(unix)]
pub fn interrupted_and_resumed(deck: &str) -> crate::common::Run {
    use std::process::Command;

    let scratch = Scratch::new().with("deck.toml", deck);
    let arguments = ["run", "deck.toml", "--out", "out", "--quiet"];
    let mut child = Command::new(env!("CARGO_BIN_EXE_kantor"))
        .args(arguments)
        .current_dir(scratch.path(""))
        .spawn()
        .unwrap();
    let partial = scratch.path("out/evolution.partial.csv");
    while fs::read_to_string(&partial)
        .unwrap_or_default()
        .lines()
        .count()
        < 2
    {
        assert!(
            child.try_wait().unwrap().is_none(),
            "the run ended before its first row showed"
        );
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    Command::new("kill")
        .args(["-INT", &child.id().to_string()])
        .status()
        .unwrap();
    assert!(!child.wait().unwrap().success());
    let kept = fs::read_to_string(&partial).unwrap();

    let exit = scratch.kantor(&["run", "deck.toml", "--out", "out", "--resume"]);
    exit.assert(0, &["went on from"]);
    assert!(!partial.exists());
    assert!(
        fs::read_to_string(scratch.path("out/evolution.csv"))
            .unwrap()
            .starts_with(&kept)
    );
    let run = crate::common::Run { exit, scratch };
    assert_eq!(run.course("t").len(), 41);
    run
}
