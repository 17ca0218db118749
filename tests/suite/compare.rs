//! `kantor compare` and `kantor converge`.

use std::fs;

use crate::common::{Csv, Exit, Scratch, assert_close};

/// E = 2n + 1
const OSCILLATOR: &str = r#"
[parameters]
k = 1

[axis.x]
range = [-inf, inf]

[equation]
potential = "k*x^2"

[observables]
position = "x"
square = "x^2"

[bound]
count = 4

[output]
points = { x = { from = -3, to = 3, count = 13 } }
"#;

/// E = 0, 1, 1, 4, 4
const RING: &str = r#"
[axis.x]
range = [0, "2*pi"]
left = "periodic"
right = "periodic"

[observables]
bump = "exp(cos(x - 1))"

[bound]
count = 5

[output]
points = { x = { from = 0, to = 6, count = 13 } }
"#;

/// Runs a deck into the folders `a` and `b`, the second time with these settings.
fn both(deck: &str, settings: &[&str]) -> Scratch {
    let scratch = Scratch::new().with("deck.toml", deck);
    scratch
        .kantor(&["run", "deck.toml", "--out", "a"])
        .assert(0, &[]);
    let mut arguments = vec!["run", "deck.toml", "--out", "b"];
    arguments.extend(settings.iter().flat_map(|setting| ["--set", setting]));
    scratch.kantor(&arguments).assert(0, &[]);
    scratch
}

fn compare(scratch: &Scratch) -> Exit {
    scratch.kantor(&["compare", "a", "b"])
}

/// Rewrites one column of a table in `b`, by a function of the table and the row's index.
fn edit(scratch: &Scratch, table: &str, column: &str, change: impl Fn(&Csv, usize) -> f64) {
    let path = scratch.path(&format!("b/{table}.csv"));
    let (old, text) = (Csv::read(&path), fs::read_to_string(&path).unwrap());
    let index = old.header.iter().position(|name| name == column).unwrap();
    let mut lines = vec![old.header.join(",")];
    for (row, line) in text.lines().skip(1).enumerate() {
        let mut cells: Vec<_> = line.split(',').map(str::to_owned).collect();
        cells[index] = format!("{:e}", change(&old, row));
        lines.push(cells.join(","));
    }
    fs::write(path, lines.join("\n") + "\n").unwrap();
}

fn scale_cell(scratch: &Scratch, table: &str, column: &str, row: usize, factor: f64) {
    edit(scratch, table, column, |old, k| {
        old.column(column)[k] * if k + 1 == row { factor } else { 1.0 }
    });
}

#[test]
fn runs_at_other_tolerances_agree_and_other_equations_do_not() {
    for deck in [OSCILLATOR, RING] {
        for setting in ["tolerance=1e-4", "tolerance=1e-12", "axis.x.mesh.order=5"] {
            compare(&both(deck, &[setting])).assert(0, &[]);
        }
    }
    let scratch = both(OSCILLATOR, &["k=1 + 1e-7"]);
    compare(&scratch).assert(1, &["The results differ"]);
    scratch
        .kantor(&["compare", "a", "b", "--tolerance", "1e-6"])
        .assert(0, &[]);
}

#[test]
fn a_coarse_fixed_mesh_is_not_excused_by_its_error() {
    let mesh = "axis.x.mesh={points=[-8, 8], elements=30, order=2}";
    compare(&both(OSCILLATOR, &[mesh])).assert(1, &[]);
}

#[test]
fn the_worst_difference_is_named() {
    let scratch = both(OSCILLATOR, &["sweep.k=[1, 4]"]);
    scratch.kantor(&["run", "deck.toml", "--out", "a", "--set", "sweep.k=[1, 4]"]);
    scale_cell(&scratch, "eigenvalues", "energy", 1, 1.0 + 1e-10);
    compare(&scratch).assert(0, &[]);
    scale_cell(&scratch, "eigenvalues", "energy", 2, 1.0 + 1e-8);
    scale_cell(&scratch, "eigenvalues", "square", 7, 1.0 + 1e-6);
    let place = "eigenvalues.csv: row 7 (k = 4, state = 3), column square";
    compare(&scratch).assert(1, &[place, "the worst of 2"]);
    scale_cell(&scratch, "eigenvalues", "energy", 3, f64::NAN);
    compare(&scratch).assert(1, &["row 3", "against no number"]);
}

#[test]
fn the_sign_of_a_state_is_free_but_not_that_of_one_number() {
    let scratch = both(OSCILLATOR, &[]);
    let sign =
        |old: &Csv, key: &str, row: usize| if old.text(key)[row] == "2" { -1.0 } else { 1.0 };
    edit(&scratch, "wavefunctions", "re", |old, k| {
        old.column("re")[k] * sign(old, "state", k)
    });
    edit(&scratch, "matrix-elements", "re", |old, k| {
        old.column("re")[k] * sign(old, "row", k) * sign(old, "col", k)
    });
    compare(&scratch).assert(0, &[]);
    scale_cell(&scratch, "wavefunctions", "re", 18, -1.0);
    compare(&scratch).assert(
        1,
        &["wavefunctions.csv: row 18 (state = 2, x = -1, channel = 1)"],
    );
    scale_cell(&scratch, "matrix-elements", "re", 2, -1.0);
    compare(&scratch).assert(1, &["matrix-elements.csv", "position"]);
}

#[test]
fn the_basis_of_a_level_is_free_but_levels_do_not_mix() {
    // Turns the states `first` and `first` + 1, counted from 0, into each other.
    let rotation = |first: usize, i: usize, j: usize| match [i, j].map(|k| k.wrapping_sub(first)) {
        [0, 0] | [1, 1] => 0.8,
        [0, 1] => 0.6,
        [1, 0] => -0.6,
        _ => f64::from(i == j),
    };
    for (first, status) in [(1, 0), (2, 1)] {
        let scratch = both(RING, &[]);
        edit(&scratch, "wavefunctions", "re", |old, k| {
            let values = old.column("re");
            (0..5)
                .map(|j| rotation(first, k / 13, j) * values[13 * j + k % 13])
                .sum()
        });
        compare(&scratch).assert(status, &[]);

        let scratch = both(RING, &[]);
        edit(&scratch, "matrix-elements", "re", |old, k| {
            let turned =
                |(n, value)| rotation(first, k / 5, n / 5) * rotation(first, k % 5, n % 5) * value;
            old.column("re").into_iter().enumerate().map(turned).sum()
        });
        let elements = Csv::read(&scratch.path("b/matrix-elements.csv")).column("re");
        compare(&scratch).assert(status, &[]);
        edit(&scratch, "eigenvalues", "bump", |_, k| elements[6 * k]);
        compare(&scratch).assert(status, &[]);
    }
}

#[test]
fn a_doublet_may_mix_as_it_closes() {
    let deck = format!("{OSCILLATOR}\n[sweep]\nk = {{ from = 2.5, to = 4, step = 0.1 }}");
    compare(&both(
        &deck.replace("k*x^2", "(x^2 - k^2)^2/4"),
        &["tolerance=1e-5"],
    ))
    .assert(0, &[]);
}

#[test]
fn scattering_and_poles_are_judged_by_their_own_tolerances() {
    let deck =
        "[axis.r]\nrange = [0, inf]\nkinetic = 0.5\n[equation]\npotential = '7.5*r^2*exp(-r)'
                [scattering]\nenergies = [2, 5]\n[metastable]\nnear = ['3.4 - 0.01i']";
    let scratch = both(deck, &["tolerance=1e-11"]);
    edit(&scratch, "scattering", "eigenphase_sum", |old, k| {
        old.column("eigenphase_sum")[k] + std::f64::consts::PI
    });
    compare(&scratch).assert(0, &[]);
    scale_cell(&scratch, "resonances", "energy_im", 1, 1.0 + 1e-5);
    compare(&scratch).assert(1, &["resonances.csv: row 1 (state = 1), column energy_im"]);
    scale_cell(&scratch, "s-matrix", "im", 2, -1.0);
    compare(&scratch).assert(1, &["s-matrix.csv: row 2 (energy = 5,", "column im"]);
}

#[test]
fn units_do_not_hide_a_difference() {
    let small =
        "[axis.x]\nrange = [0, 1e-10]\nkinetic = 6e-39\n[bound]\ncount = 1\n[observables]\nx = 'x'";
    let scratch = both(small, &["tolerance=1e-11"]);
    compare(&scratch).assert(0, &[]);
    scale_cell(&scratch, "eigenvalues", "x", 1, 1.0001);
    compare(&scratch).assert(1, &["column x"]);
    scale_cell(&scratch, "eigenvalues", "energy", 1, 1.1);
    compare(&scratch).assert(1, &["column energy"]);
}

#[test]
fn a_mean_energy_of_zero_is_no_sign_of_small_units() {
    let deck = "[axis.x]\nrange = [-8, 8]\n[equation]\npotential = 'x^2 - 2'\n\
                [evolution]\ninitial = 'exp(-(x - 1)^2/2)'\ntimes = [0, 1]";
    let scratch = both(deck, &["tolerance=1e-11"]);
    compare(&scratch).assert(0, &[]);
    edit(&scratch, "evolution", "energy", |_, _| 1e-7);
    compare(&scratch).assert(1, &["column energy"]);
}

#[test]
fn missing_rows_columns_and_files_are_differences() {
    for (setting, phrase) in [
        ("bound.count=3", "row 4 (state = 4) is missing from b"),
        ("bound.states=[2, 5]", "row 1, column state: 1 against 2"),
        ("observables.cube=x^3", "column cube is missing from a"),
        (
            "output.wavefunctions=false",
            "wavefunctions.csv: it is missing from b",
        ),
        ("output.points.x=[0]", "column x: -3 against 0"),
    ] {
        compare(&both(OSCILLATOR, &[setting])).assert(1, &[phrase]);
    }
    let scratch = both(OSCILLATOR, &[]);
    fs::remove_file(scratch.path("b/run.json")).unwrap();
    compare(&scratch).assert(0, &[]);
    let scratch = scratch
        .with("b/eigenvalues.csv", "state,energy\n1,2,3")
        .with("empty/x", "");
    compare(&scratch).assert(1, &["cannot be read in b"]);
    scratch
        .kantor(&["compare", "a", "empty"])
        .assert(2, &["no tables"]);
    scratch
        .kantor(&["compare", "a", "nowhere"])
        .assert(2, &["nowhere"]);
}

/// The column of convergence.csv for the ground state's energy.
fn converge(options: &[&str], column: &str) -> Vec<f64> {
    let scratch = Scratch::new().with("deck.toml", OSCILLATOR);
    scratch
        .kantor(&[&["converge", "deck.toml"], options].concat())
        .assert(0, &[]);
    Csv::read(&scratch.path("deck.convergence.out/convergence.csv")).column(column)[..4].to_vec()
}

#[test]
fn eigenvalues_converge_at_twice_the_degree() {
    for degree in [1, 2, 3] {
        let mesh =
            format!("axis.x.mesh={{points=[-8, 0, 8], elements=['12*k', 12], order={degree}}}");
        let options = ["--set", &mesh];
        assert_close(
            &converge(&options, "order")[3..],
            &[2.0 * f64::from(degree)],
            0.05,
        );
        let error = converge(&options, "value")[3] - 1.0;
        assert_close(&converge(&options, "error")[3..], &[error], 0.05 * error);
    }
}

#[test]
fn an_automatic_mesh_is_the_start_of_a_study_too() {
    assert_close(&converge(&[], "order")[3..], &[4.0], 0.3);
    let scratch = Scratch::new().with("deck.toml", OSCILLATOR);
    scratch
        .kantor(&["converge", "deck.toml", "--only", "step"])
        .assert(2, &["no time step"]);
    let wall = crate::common::repository().join("decks/diatomic.toml");
    scratch
        .kantor(&["converge", wall.to_str().unwrap(), "--levels", "3"])
        .assert(0, &[]);
}
