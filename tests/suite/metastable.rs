//! Poles against exact and published values, and against the scattering stage.

use std::f64::consts::PI;

use num_complex::{Complex64 as C, c64};

use crate::common::{Run, assert_close, attempt, solve, solve_example};
use crate::scattering::{deck, s_matrix};

fn poles(run: &Run) -> Vec<C> {
    let table = run.table("resonances");
    (table
        .column("energy")
        .into_iter()
        .zip(table.column("energy_im")))
    .map(|(re, im)| c64(re, im))
    .collect()
}

#[track_caller]
fn assert_poles(run: &Run, expected: &[C], tolerance: f64) {
    let parts = |values: &[C]| values.iter().flat_map(|z| [z.re, z.im]).collect::<Vec<_>>();
    assert_close(&parts(&poles(run)), &parts(expected), tolerance);
}

fn pole_deck(axis: &str, equation: &str, request: &str) -> String {
    format!("[axis.r]\n{axis}\n[equation]\n{equation}\n[metastable]\n{request}")
}

const HALF: &str = "range = [0, inf]";
const LINE: &str = "range = [-inf, inf]";

#[test]
fn windows_alone_give_the_published_poles() {
    let expected = [
        c64(0.7771892596847, -0.4471919978956),
        c64(2.020841420859, -1.664529312305),
        c64(2.983129588569, -0.8605726822517),
        c64(5.415672785626, -2.102724985698),
    ];
    assert_poles(&solve_example("square-well", &[]), &expected, 1e-12);
    let expected = [
        c64(3.426390310148, -0.012774480593),
        c64(4.834806841097, -1.117876668868),
        c64(5.277279863984, -3.389053295254),
    ];
    assert_poles(&solve_example("barrier-resonances", &[]), &expected, 2e-12);
    let weighted = ["axis.r.weight=r^2", "axis.r.stiffness=r^2"];
    assert_poles(
        &solve_example("barrier-resonances", &weighted),
        &expected,
        1e-10,
    );
    let expected = [
        c64(4.768196818919, -0.000710096001),
        c64(7.241200363251, -0.755956104626),
        c64(8.171216555156, -3.254165854688),
    ];
    assert_poles(&solve_example("noro-taylor", &[]), &expected, 2e-12);
}

#[test]
fn broad_poles_of_a_barrier_are_exact_from_the_threshold_on() {
    let run = solve(
        &pole_deck(
            LINE,
            "potential = '25.25*sech(r - 40)^2'",
            "window = { re = [0, 30], im = [-50, 0] }",
        ),
        &[],
    );
    assert_poles(
        &run,
        &[4.5, 3.5, 2.5, 1.5, 0.5].map(|n| c64(5.0, -n).powi(2)),
        3e-8,
    );
    let widths = run.table("partial-widths").column("width");
    assert_close(&widths[8..], &[5.0; 2], 1e-6);
}

/// A basis that turns by a Gaussian angle leaves the poles of sech² barriers where they are.
#[test]
fn a_gaussian_coupling_does_not_hide_broad_poles() {
    let deck = pole_deck(
        LINE,
        "potential = [['a*c^2 + b*s^2 + q^2', '(b - a)*s*c'], ['(b - a)*s*c', 'b*c^2 + a*s^2 + q^2']]\n\
         coupling = [[0, 'q'], ['-q', 0]]",
        "window = { re = [0.5, 60], im = [-10, 0] }\n[functions]\n\
         a = '6.5*sech(r)^2'\nb = '8.09*sech(r)^2'\nq = '-r*exp(-r^2)'\n\
         c = 'cos(exp(-r^2)/2)'\ns = 'sin(exp(-r^2)/2)'",
    );
    let exact = [(2.5, 1.5), (2.8, 1.5), (2.5, 0.5), (2.8, 0.5)].map(|(k, n)| c64(k, -n).powi(2));
    assert_poles(&solve(&deck, &["tolerance=1e-8"]), &exact, 1e-7);
}

/// Each pole is a Breit–Wigner term of S: the phase rises by a right angle across its width.
#[test]
fn poles_agree_with_the_phases_of_the_scattering_stage() {
    let feshbach =
        "potential = [['-exp(-r^2)', '0.05*exp(-r^2)'], ['0.05*exp(-r^2)', '3 - 6*exp(-r^2/2)']]";
    let coulomb = "potential = '2/r^2 + 12/r - 39*exp(-(r/1.5)^2) - 3/(1 + r)^4'";
    for equation in [feshbach, coulomb] {
        let run = solve(
            &pole_deck(
                HALF,
                equation,
                "window = { re = [0.05, 2.9], im = [-0.02, 0] }",
            ),
            &[],
        );
        let (pole, width) = (poles(&run)[0], run.table("resonances").column("width")[0]);
        let energies = [-0.5, -0.2, 0.0, 0.3, 0.5].map(|share| pole.re + share * width);
        let found = s_matrix(&solve(
            &deck(HALF, equation, &format!("{energies:?}")),
            &["tolerance=1e-6"],
        ));
        let background = |k: usize| found[k] * (energies[k] - pole) / (energies[k] - pole.conj());
        assert_close(
            &(0..5)
                .map(|k| (background(k) / background(2)).arg())
                .collect::<Vec<_>>(),
            &[0.0; 5],
            5.0 * width,
        );
        assert!(width < 5e-3);
    }
}

#[test]
fn a_width_far_below_rounding_keeps_its_digits() {
    // A well of radius 1 behind a square barrier: the width follows from the bound state's tail.
    let (height, thickness): (f64, f64) = (100.0, 3.0);
    let k =
        crate::honest_errors::bisect(2.0, PI, |k| k * k.cos() + (height - k * k).sqrt() * k.sin());
    let decay = (height - k * k).sqrt();
    let width = 16.0 * k.powi(3) * decay.powi(3) / (height * height * (1.0 + decay))
        * (-2.0 * decay * thickness).exp();
    let run = solve(
        &pole_deck(
            HALF,
            "potential = 'if(1 < r < 4, 100, 0)'",
            "window = { re = [1, 10], im = [-0.01, 0] }",
        ),
        &[],
    );
    assert!(width < 1e-22);
    assert_close(
        &[
            poles(&run)[0].re,
            run.table("resonances").column("width")[0] / width,
        ],
        &[k * k, 1.0],
        1e-8,
    );
}

/// The root of K·cot 2K = W′/W, with Whittaker's function in 80 digits from mpmath.
#[test]
fn alpha_decay_through_a_pure_coulomb_barrier() {
    let run = solve(
        &pole_deck(
            HALF,
            "potential = 'if(r < 2, -1, 40/r)'",
            "window = { re = [0.5, 1.5], im = [-0.01, 0] }",
        ),
        &[],
    );
    assert_close(
        &[
            poles(&run)[0].re,
            run.table("resonances").column("width")[0] / 2.415906807499e-40,
        ],
        &[0.988227639242, 1.0],
        1e-8,
    );
}

#[test]
fn the_wave_function_is_normalised_without_conjugation() {
    let text = pole_deck(
        HALF,
        "terms = [{ at = 1, formula = 5 }]",
        "near = '7 - 1i'\n[output]\npoints = { r = [0.5, 2] }",
    );
    let run = solve(&text, &[]);
    let k = poles(&run)[0].sqrt();
    assert!((k * k.cos() + (5.0 - C::I * k) * k.sin()).norm() < 1e-9);
    let norm = 0.5 - (2.0 * k).sin() / (4.0 * k) + C::I * k.sin().powi(2) / (2.0 * k);
    let table = run.table("metastable-wavefunctions");
    for (row, exact) in [(0.5 * k).sin(), k.sin() * (C::I * k).exp()]
        .into_iter()
        .enumerate()
    {
        assert!(
            (c64(table.column("re")[row], table.column("im")[row]).powi(2) - exact * exact / norm)
                .norm()
                < 1e-6
        );
    }
}

#[test]
fn degenerate_poles_are_all_listed_and_bound_states_are_not() {
    let run = solve(
        &pole_deck(
            HALF,
            "channels = 2\npotential = '15*r^2*exp(-r)'",
            "window = { re = [6, 8], im = [-1, 0] }",
        ),
        &[],
    );
    assert_poles(
        &run,
        &[2.0 * c64(3.426390310148, -0.012774480593); 2],
        1e-10,
    );
    let run = solve(
        &pole_deck(
            HALF,
            "potential = [[0, 0], [0, '3 - 6*sech(r)^2']]",
            "window = { re = [-1, 2.9], im = [-0.1, 0] }",
        ),
        &[],
    );
    run.exit
        .assert(0, &["they are bound", "no pole in the window"]);
}

#[test]
fn guesses_and_windows_get_clear_messages() {
    let text = |request: &str| pole_deck(HALF, "potential = '15*r^2*exp(-r)'", request);
    let run = solve(&text("near = ['6.8 - 0.01i', 7, '10 - 2i']"), &[]);
    run.exit.assert(0, &["reach the same pole"]);
    assert_eq!(poles(&run).len(), 2);
    attempt(&text("window = { re = [1, 5], im = [0.1, 1] }"), &[])
        .exit
        .assert(2, &["upper half plane"]);
    attempt(&pole_deck(HALF, "potential = 0", "near = '3 - 0.1i'"), &[])
        .exit
        .assert(1, &["does not converge"]);
    let rydberg = pole_deck(
        HALF,
        "potential = [['-2/r', 'exp(-r)'], ['exp(-r)', '1 - 2/r']]",
        "window = { re = [0.5, 1.5], im = [-1, 0] }",
    );
    attempt(&rydberg, &[])
        .exit
        .assert(2, &["endlessly many poles"]);
}
