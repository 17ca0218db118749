//! The default interpolant invents nothing, on the grids that people have.

use std::fs;

use super::{MORSE_DECK, even, lines, morse, morse_level, with_table};
use crate::common::{Scratch, assert_close, solve};

fn far_point() -> String {
    let grid = [
        even(0.2, 0.1, 19),
        even(2.2, 0.2, 5),
        vec![3.5, 4.0, 4.5, 5.0, 6.0, 7.0, 8.0, 10.0, 100.0],
    ];
    lines(&grid.concat(), |r| format!("{r} {:.6}", morse(r)))
}

#[test]
fn one_far_point_sends_no_ringing_and_binds_no_level() {
    let run = with_table(MORSE_DECK, &far_point(), &["bound={ below = 0 }"]).succeeded();
    assert_close(
        &run.energies(),
        &(0..18).map(morse_level).collect::<Vec<_>>(),
        5e-6,
    );
    let rung = with_table(
        MORSE_DECK,
        &far_point(),
        &["functions.v.interpolation='quintic'"],
    )
    .succeeded();
    let (lowest, claimed) = (
        rung.energies()[0],
        rung.table("eigenvalues").column("model_error")[0],
    );
    assert!(lowest < -1.0 && claimed > morse_level(0) - lowest);
}

#[test]
fn a_wall_of_twelve_orders_leaves_the_well_alone() {
    let deck = "axis.r = { range = [0.1, 5], kinetic = 0.002 }\nbound.count = 2\n";
    let exact = solve(&format!("{deck}equation.potential = 'r^-12 - 2*r^-6'"), &[]).energies();
    assert_close(&exact, &[-0.7523, -0.3843], 1e-4);
    let table = lines(&even(0.1, 0.02, 246), |r| {
        format!("{r} {:.9e}", r.powi(-12) - 2.0 * r.powi(-6))
    });
    for form in [
        "equation.potential.file = 't.dat'",
        "functions.v.file = 't.dat'\nequation.potential = 'v(r)'",
    ] {
        assert_close(
            &with_table(&format!("{deck}{form}"), &table, &[])
                .succeeded()
                .energies(),
            &exact,
            1e-6,
        );
    }
}

#[test]
fn corners_give_a_square_well_and_a_thin_barrier_is_not_missed() {
    let deck = "functions.v.file = 't.dat'\naxis.z = { range = [0, 50], kinetic = 0.5 }\nequation.potential = 'v(z)'\nbound.count = 1";
    // The root of √E·tan(4.0005·√(2E)) = √(0.25 − E).
    let well = with_table(
        deck,
        "0 0.25\n21 0.25\n21.001 0\n29 0\n29.001 0.25\n50 0.25",
        &[],
    );
    assert_close(&well.succeeded().energies(), &[0.04143], 2e-5);
    let thin = with_table(
        deck,
        "0 0\n17.3 0\n17.3000001 90\n17.3001 90\n17.3001001 0\n50 0",
        &[],
    );
    let delta = solve(
        deck.split_once('\n').unwrap().1,
        &["equation={ terms = [{ at = 17.30005, formula = 0.009 }] }"],
    );
    assert_close(&thin.succeeded().energies(), &delta.energies(), 1e-8);
}

#[test]
fn a_narrow_well_between_wide_steps_is_not_missed() {
    let deck = "axis.x.range = [-8, 8]\nbound.count = 2\nequation.potential";
    let exact = solve(
        &format!("{deck} = 'x^2/100 - 1e4*exp(-((x - 1.2345)/1e-4)^2)'"),
        &[],
    )
    .energies();
    let grid = [even(-8.0, 0.1, 161), even(1.2335, 1e-5, 201)].concat();
    let well = |x: f64| x * x / 100.0 - 1e4 * (-((x - 1.2345) / 1e-4).powi(2)).exp();
    let table = lines(&grid, |x| format!("{x} {}", well(x)));
    for form in [".file = 't.dat'", " = 'v(x)'\nfunctions.v.file = 't.dat'"] {
        let run = with_table(&format!("{deck}{form}"), &table, &["tolerance=1e-7"]).succeeded();
        assert_close(&run.energies(), &exact, 1e-6);
    }
}

#[test]
fn smooth_points_get_the_quintic_and_each_method_is_its_own() {
    let table = lines(&even(0.2, 0.05, 300), |r| format!("{r} {}", morse(r)));
    let level = |method: &str| {
        let setting = format!("functions.v.interpolation='{method}'");
        with_table(MORSE_DECK, &table, &[&setting])
            .succeeded()
            .energies()[0]
            - morse_level(0)
    };
    let [auto, quintic, cubic, monotone, linear] =
        ["auto", "quintic", "cubic", "monotone", "linear"].map(level);
    assert!(auto == quintic && auto.abs() < 1e-10);
    assert!(1e-9 < cubic.abs() && cubic.abs() < monotone.abs() && monotone.abs() < linear);
    // Chords lie above a curve by h²V″/12 in the mean.
    assert_close(
        &[linear],
        &[0.05f64.powi(2) * 2.0 * 0.1745 * 1.02f64.powi(2) / 12.0],
        5e-6,
    );
    let unknown = with_table(MORSE_DECK, &table, &["functions.v.interpolation='akima'"]);
    unknown.exit.assert(2, &["\"monotone\""]);
}

#[test]
fn a_surface_with_a_wall_and_a_far_point_has_the_levels_of_its_formula() {
    let deck = "tolerance = 1e-5\naxis.r = { range = [0.2, 5], kinetic = 0.002 }\naxis.y = { range = [-1, 1], kinetic = 0.01 }
                bound.count = 2\noutput.wavefunctions = false\nequation.potential = 'v(r, y)'\nfunctions.'v(r, y)' = ";
    let exact = solve(&format!("{deck}'(1 + y^2/4)*r^-12 - 2*r^-6 + y^2'"), &[]).energies();
    let radii = [even(0.2, 0.04, 71), vec![3.5, 4.0, 50.0]].concat();
    let row = |y: f64| {
        lines(&radii, |r| {
            format!(
                "{r} {y} {}",
                (1.0 + y * y / 4.0) * r.powi(-12) - 2.0 * r.powi(-6) + y * y
            )
        })
    };
    let table: String = even(-1.0, 0.2, 11).into_iter().map(row).collect();
    let run = with_table(&format!("{deck}{{ file = 't.dat' }}"), &table, &[]).succeeded();
    assert_close(&run.energies(), &exact, 5e-5);
    let claimed = run.table("eigenvalues").column("model_error")[0];
    assert!((run.energies()[0] - exact[0]).abs() < 3.0 * claimed && claimed < 1e-3);
}

#[test]
fn an_initial_state_with_far_points_has_no_second_packet() {
    let deck = "tolerance = 1e-5\naxis.x.range = [-40, 40]\nequation.potential = 'x^2'
                evolution = { initial.file = 't.dat', times = [0, 0.5] }\nobservables.x_mean = 'x'";
    let grid = [vec![-40.0], even(-3.0, 0.2, 41), vec![40.0]].concat();
    let packet = |x: f64| (-(x - 1.0).powi(2) / 2.0).exp() / std::f64::consts::PI.powf(0.25);
    let run = with_table(
        deck,
        &lines(&grid, |x| format!("{x} {:.6}", packet(x))),
        &[],
    )
    .succeeded();
    let table = run.table("evolution");
    assert_close(&table.column("norm"), &[1.0; 2], 1e-5);
    assert_close(&table.column("x_mean"), &[1.0, 1f64.cos()], 1e-5);
    assert!(
        table
            .column("model_error")
            .iter()
            .all(|&error| 1e-9 < error && error < 1e-3)
    );
}

#[test]
fn a_jump_where_a_formula_takes_over_is_pointed_out() {
    let table = lines(&even(1.0, 0.1, 41), |r| {
        format!("{r} {:.5e}", -30.0 / r.powi(6))
    });
    for (form, name) in [
        ("equation.potential = 'v(r)'\nfunctions.'v(r)'", "`v`"),
        ("equation.potential", "`potential`"),
    ] {
        let run = |strength: f64| {
            let deck = format!(
                "axis.r.range = [1, inf]\nbound.count = 1\n{form} = {{ file = 't.dat', above = '-{strength}/r^6' }}"
            );
            with_table(&deck, &table, &["axis.r.kinetic=0.1"]).succeeded()
        };
        assert!(!run(30.0).exit.stderr.contains("jumps"));
        run(31.0).exit.assert(
            0,
            &[name, "jumps from -0.00192 to -0.001984", "r = 5", "`above`"],
        );
    }
}

#[test]
fn check_says_how_a_table_was_read_and_the_report_draws_it() {
    let table = format!("A curve\nr V\n{}", far_point());
    let scratch = Scratch::new()
        .with("deck.toml", MORSE_DECK)
        .with("t.dat", table);
    let said = scratch.kantor(&["check", "deck.toml"]).stdout;
    for words in [
        "table v: t.dat, lines 3 to 35, columns 1 (`r`), 2 (`V`)",
        "33 values of r from 0.2 to 100",
        "by about 3e-7",
        "monotone pieces from",
    ] {
        assert!(said.contains(words), "no {words:?} in {said}");
    }
    let run = scratch.run("deck.toml", &["output.plots=true"]).succeeded();
    let read = |name: &str| fs::read_to_string(run.scratch.path(name)).unwrap();
    assert!(read("out/report.html").contains("the points of v on their interpolant"));
    roxmltree::Document::parse(&read("out/table-1.svg")).unwrap();
}
