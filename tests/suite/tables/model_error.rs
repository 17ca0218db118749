//! `model_error` against the truth, for known potentials on many grids.

use super::{MORSE_DECK, even, lines, morse, morse_level, with_table};
use crate::common::{Run, solve};

/// Asserts that estimates are rarely under a third of the truth, and rarely above thirty times it.
#[track_caller]
fn assert_calibrated(ratios: &[f64]) {
    let count = |is_out: fn(&&f64) -> bool| ratios.iter().filter(is_out).count();
    let (low, high) = (
        count(|&&r| r < 1.0 / 3.0 || r.is_nan()),
        count(|&&r| r > 30.0),
    );
    assert!(
        !ratios.is_empty() && 20 * low <= ratios.len() && 8 * high <= ratios.len(),
        "{low} low, {high} high: {ratios:.2?}"
    );
}

/// The estimate over the distance from `exact`, for each row.
fn ratios(run: &Run, exact: &Run, table: &str, columns: &[&str]) -> Vec<f64> {
    let [found, exact] = [run, exact].map(|run| run.table(table));
    let claimed = found.column("model_error");
    assert_eq!(claimed.len(), exact.column("error").len());
    let miss = |row: usize, name: &str| (found.column(name)[row] - exact.column(name)[row]).abs();
    let ratio = |row: usize| {
        claimed[row]
            / columns
                .iter()
                .map(|name| miss(row, name))
                .fold(0.0, f64::max)
    };
    (0..claimed.len()).map(ratio).collect()
}

#[test]
fn levels_on_many_grids_with_many_digits() {
    let mut all = Vec::new();
    for case in 0..24 {
        let step = 0.02 + 0.01 * f64::from(case);
        let grid = match case % 3 {
            0 => even(0.2, step, (12.0 / step) as u32),
            1 => (0..)
                .map(|k| (2e3 * (0.5 * step * f64::from(k)).exp()).round() / 1e4)
                .take_while(|&r| r < 15.0)
                .collect(),
            _ => [
                even(0.2, step, (2.5 / step) as u32),
                even(2.8, 0.4, 6),
                vec![5.5, 6.0, 7.0, 8.0, 10.0, 100.0],
            ]
            .concat(),
        };
        let digits = 4 + case as usize % 5;
        let table = lines(&grid, |r| match case % 4 {
            0 => format!("{r} {:.digits$}", morse(r)),
            1 => format!("{r} {:.digits$e}", morse(r)),
            2 if step < 0.12 => format!("{r} {:.10}", morse(r) + 1e-5 * (1e4 * r * r).sin()),
            _ => format!("{r} {}", morse(r)),
        });
        let found = with_table(MORSE_DECK, &table, &["tolerance=1e-11"])
            .succeeded()
            .table("eigenvalues");
        let pairs = found
            .column("energy")
            .into_iter()
            .zip(found.column("model_error"));
        all.extend(
            pairs
                .enumerate()
                .map(|(n, (energy, claimed))| claimed / (energy - morse_level(n)).abs()),
        );
    }
    assert_calibrated(&all);
}

#[test]
fn a_sparse_tail_holds_no_further_level() {
    // A van der Waals dimer at 24 points of six digits, against the formula.
    let deck = "axis.r = { range = [2, inf], kinetic = 0.8437 }\nequation.potential = 'v(r)'\nbound.below = 0\nfunctions.'v(r)' = ";
    let exact = solve(&format!("{deck}'100*((3.76/r)^12 - 2*(3.76/r)^6)'"), &[]);
    let grid = [
        even(2.0, 0.25, 7),
        vec![3.6, 3.7, 3.75, 3.8, 3.9],
        even(4.0, 0.25, 5),
        vec![5.5, 6.0, 7.0, 8.0, 10.0, 12.0, 15.0],
    ]
    .concat();
    let table = lines(&grid, |r| {
        format!(
            "{r} {:.5e}",
            100.0 * ((3.76 / r).powi(12) - 2.0 * (3.76 / r).powi(6))
        )
    });
    let run = with_table(
        &format!("{deck}{{ file = 't.dat', above = '-200*(3.76/r)^6' }}"),
        &table,
        &[],
    )
    .succeeded();
    let mut all = ratios(&run, &exact, "eigenvalues", &["energy"]);

    // Argon's dimer on that grid, against the eight levels of the Tang–Toennies potential.
    let argon = format!(
        "{deck}{{ x = {grid:?}, above = '-0.0280922*(15/r)^6', y = [67169.0, 24313.1, 8507.0, 2785.98, 781.815,
         122.161, -66.4733, -89.6373, -98.6673, -99.7382, -99.2206, -94.9361, -88.1207, -68.0712,
         -50.1655, -36.455, -26.5179, -14.4229, -8.23509, -3.0792, -1.32994, -0.333644, -0.109174, -0.0280922] }}"
    );
    let found = solve(&argon, &["axis.r.kinetic=hbar2_2amu_cm/19.9812"]).table("eigenvalues");
    let levels = [
        -84.441748, -58.193008, -37.534728, -22.127987, -11.478885, -4.894064, -1.476580, -0.196608,
    ];
    let (energies, claimed) = (found.column("energy"), found.column("model_error"));
    assert_eq!(energies.len(), levels.len());
    all.extend((0..8).map(|n| claimed[n] / (energies[n] - levels[n]).abs()));
    assert_calibrated(&all);
    assert!(
        run.exit
            .stdout
            .contains("model_error comes mostly from the spacing of the tables")
    );
    let sources = &run.record()["errors"]["eigenvalues"];
    assert!(
        sources["error"]["discretisation"].as_f64()
            < sources["model_error"]["the digits of the tables"].as_f64()
    );
}

#[test]
fn poles_s_elements_lengths_and_observables() {
    let deck = "axis.r.range = [0, inf]\nequation.potential = 'v(r)'\nobservables.size = 'r^2'\nbound.count = 1
                scattering = { energies = [0.5, 2, 4, 9], scattering_length = true }\nmetastable.near = ['3.5 - 0.1i']
                output = { plots = false, wavefunctions = false }\nfunctions.'v(r)' = ";
    let exact = solve(&format!("{deck}'8*exp(-2*(r - 3)^2) - 9*exp(-r^2)'"), &[]);
    let potential = |r: f64| 8.0 * (-2.0 * (r - 3.0).powi(2)).exp() - 9.0 * (-r * r).exp();
    let runs = (0..12).map(|case| {
        let (step, digits) = (0.08 + 0.02 * f64::from(case), [3, 12, 5][case as usize % 3]);
        let table = lines(&even(0.0, step, (8.0 / step) as u32), |r| {
            format!("{r} {:.digits$}", potential(r))
        });
        with_table(
            &format!("{deck}{{ file = 't.dat', above = 'constant' }}"),
            &table,
            &[],
        )
        .succeeded()
    });
    let runs: Vec<Run> = runs.collect();
    for (table, columns) in [
        ("resonances", &["energy", "width"][..]),
        ("s-matrix", &["re", "im"]),
        ("scattering-length", &["scattering_length"]),
        ("matrix-elements", &["re"]),
    ] {
        assert_calibrated(
            &runs
                .iter()
                .flat_map(|run| ratios(run, &exact, table, columns))
                .collect::<Vec<_>>(),
        );
    }
}

#[test]
fn it_is_there_only_for_a_table_in_use_and_gives_way_to_a_name() {
    let table = lines(&even(0.2, 0.2, 60), |r| format!("{r} {:.5}", morse(r)));
    let header = |settings: &[&str]| {
        with_table(MORSE_DECK, &table, settings)
            .succeeded()
            .table("eigenvalues")
            .header
            .join(" ")
    };
    assert_eq!(header(&["output.model_error=false"]), "state energy error");
    assert_eq!(header(&["equation.potential='r^2'"]), "state energy error");
    assert_eq!(
        header(&["observables.model_error='r'"]),
        "state energy error model_error result_model_error"
    );
    let swept = [
        "sweep.J=[0, 9]",
        "equation.potential='v(r) + J*(J + 1)/(1836*r^2)'",
    ];
    let sweep = with_table(MORSE_DECK, &table, &swept)
        .succeeded()
        .table("eigenvalues")
        .column("model_error");
    let alone = with_table(MORSE_DECK, &table, &["parameters.J=9", swept[1]]).succeeded();
    assert_eq!(
        sweep[10..],
        alone.table("eigenvalues").column("model_error")
    );
}

#[test]
fn a_rounded_argument_and_a_kink_between_points() {
    let deck = "axis.r.range = [-6, 6]\nbound.count = 3\noutput.plots = false\nequation.potential";
    let mut all = Vec::new();
    for (formula, function, digits) in [
        (
            "r^2 + 3*exp(-r^2)",
            (|r| r * r + 3.0 * (-r * r).exp()) as fn(f64) -> f64,
            3,
        ),
        (
            "r^2/4 - 5*exp(-abs(r))",
            |r| r * r / 4.0 - 5.0 * (-r.abs()).exp(),
            15,
        ),
    ] {
        let exact = solve(&format!("{deck} = '{formula}'"), &[]);
        for count in [120, 200, 1000] {
            let grid: Vec<f64> = (0..count)
                .map(|k| 12.0 * f64::from(k) / f64::from(count - 1) - 6.0)
                .collect();
            let table = lines(&grid, |r| format!("{r:.digits$} {:.10}", function(r)));
            let run = with_table(&format!("{deck}.file = 't.dat'"), &table, &[]).succeeded();
            // An odd state does not feel the kink.
            all.extend(
                ratios(&run, &exact, "eigenvalues", &["energy"])
                    .into_iter()
                    .step_by(2),
            );
        }
    }
    assert_calibrated(&all);
}
