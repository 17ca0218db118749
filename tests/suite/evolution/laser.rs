//! Atoms in a laser field: many partial waves, the dipole's acceleration, and harmonics.

use std::f64::consts::PI;

use super::COHERENT;
use crate::common::{assert_close, attempt, solve, solve_example};

/// ⟨z⟩ and the population of the ground state at t = 25, 50, 75 and 100, by an independent code.
const DIPOLES: [f64; 4] = [-0.7303438, -2.052066, -2.729116, 0.68569];
const POPULATIONS: [f64; 4] = [0.91212037, 0.91003948, 0.83248405, 0.83176409];

#[test]
fn the_partial_waves_are_raised_until_they_suffice() {
    let run = solve_example("laser-hydrogen", &[]);
    run.exit.assert(0, &["channels meet the tolerance"]);
    run.assert_last(
        &[("survival", POPULATIONS[0]), ("dipole", DIPOLES[0])],
        1e-5,
    );
    assert!(run.last("error") <= 1e-4);
}

#[test]
fn the_acceleration_in_partial_waves_is_the_second_derivative_of_the_dipole() {
    let settings = ["evolution.times=[1, 1.1, 1.2]", "reduction.channels=4"];
    let run = solve_example("laser-hydrogen", &settings);
    let dipole = run.course("dipole");
    let difference = (dipole[0] - 2.0 * dipole[1] + dipole[2]) / 0.01;
    assert_close(&run.course("acceleration")[1..2], &[difference], 1e-5);
}

#[test]
#[ignore = "takes some minutes"]
fn hydrogen_goes_through_a_whole_cycle() {
    let settings = ["duration=100", "reduction.channels=120", "tolerance=1e-5"];
    let run = solve_example("laser-hydrogen", &settings);
    assert_close(&run.course("survival")[1..], &POPULATIONS, 1e-6);
    assert_close(&run.course("dipole")[1..], &DIPOLES, 1e-4);
}

#[test]
#[ignore = "takes a minute"]
fn the_cylinder_agrees_with_partial_waves() {
    let field = "equation.potential='-1/sqrt(z^2 + rho^2) + 0.08*z*sin(2*pi*t/100)'";
    let run = solve_example(
        "hydrogen-harmonics",
        &[field, "evolution.times=25", "tolerance=1e-4"],
    );
    run.assert_last(&[("survival", POPULATIONS[0])], 2e-5);
    let waves = solve_example("laser-hydrogen", &[]);
    run.assert_last(&[("acceleration", waves.last("acceleration"))], 2e-5);
}

/// |∫cos t·sin²(πt/T)·exp(iωt) dt|² from 0 to T, for whole numbers of periods of each factor.
fn lines(duration: f64) -> [f64; 3] {
    [0.25 * duration, 0.125 * duration, 0.0].map(|amplitude| amplitude * amplitude)
}

#[test]
fn an_oscillator_radiates_at_its_frequency() {
    let settings = [
        "evolution.times=[1, '8*pi']",
        "evolution.harmonics=[1, 1.25, 3]",
    ];
    let run = solve(COHERENT, &settings);
    assert_close(&run.course("dipole"), &[1.5 * 1f64.cos(), 1.5], 1e-9);
    assert_close(
        &run.course("acceleration"),
        &[-1.5 * 1f64.cos(), -1.5],
        1e-9,
    );
    let table = run.table("harmonics");
    let exact = lines(1.5 * 8.0 * PI);
    for ((power, error), exact) in table
        .column("power")
        .iter()
        .zip(table.column("error"))
        .zip(exact)
    {
        assert!(
            (power - exact).abs() <= error && error < 1e-6,
            "{power} ± {error} for {exact}"
        );
    }
}

#[test]
fn the_acceleration_has_the_mass_and_the_field() {
    // The mass is ħ²/(2·kinetic) = 4, and the force −x + sin t.
    let settings = [
        "evolution.hbar=2",
        "evolution.dipole='x'",
        "equation.potential='x^2/2 - x*sin(t)'",
    ];
    let run = solve(COHERENT, &settings);
    let pairs = run.course("dipole").into_iter().zip(run.course("t"));
    let exact: Vec<_> = pairs.map(|(x, t)| (t.sin() - x) / 4.0).collect();
    assert_close(&run.course("acceleration"), &exact, 1e-9);
}

#[test]
fn harmonics_are_found_on_several_axes_too() {
    let settings = [
        "equation.potential='(z^2 + rho^2)/2'",
        "evolution.initial='pi^(-3/4)*exp(-((z - 1)^2 + rho^2)/2)'",
        "evolution.times='8*pi'",
        "evolution.dipole='z'",
        "evolution.harmonics=[1, 1.25, 3]",
    ];
    let run = solve_example("cylindrical-oscillator", &settings);
    assert_close(
        &run.table("harmonics").column("power"),
        &lines(8.0 * PI),
        0.04,
    );
}

#[test]
fn an_acceleration_that_is_no_mean_force_is_refused() {
    for (setting, phrase) in [
        ("evolution.dipole='x^2'", "no straight coordinate"),
        ("equation.potential='x^2/2 + (x > 1)'", "jumps at x = 1"),
        ("equation.terms=[{ at = 0 }]", "δ terms"),
        ("observables.dipole='x'", "a column `dipole` already"),
        ("evolution.times=0", "a run of some length"),
    ] {
        attempt(COHERENT, &["evolution.harmonics=1", setting])
            .exit
            .assert(2, &[phrase]);
    }
    let radial = attempt(
        include_str!("../../../decks/laser-hydrogen.toml"),
        &["evolution.dipole='r'"],
    );
    radial.exit.assert(2, &["no straight coordinate"]);
}
