//! Kantorovich and Galerkin channels under the one-axis stages, against exact and published values.

use std::f64::consts::PI;
use std::fs;

use crate::common::{Run, Scratch, assert_close, attempt, repository, solve, solve_example};

fn history(run: &Run) -> Vec<f64> {
    run.table("eigenvalues-convergence").column("energy")
}

/// The example without one of its tables or lines.
fn example_without(name: &str, from: &str, to: &str) -> String {
    let text = fs::read_to_string(repository().join(format!("decks/{name}.toml"))).unwrap();
    let start = text.find(from).unwrap();
    text[..start].to_owned() + &text[start + text[start..].find(to).unwrap()..]
}

/// The probabilities of going from channel 1 on the left into each channel on one side.
fn probabilities(run: &Run, side: &str) -> Vec<f64> {
    let table = run.table("s-matrix");
    let (to, from_side, from) = (
        table.text("to_side"),
        table.text("from_side"),
        table.text("from"),
    );
    let rows = table.column("probability").into_iter().enumerate();
    rows.filter(|&(k, _)| to[k] == side && from_side[k] == "left" && from[k] == "1")
        .map(|row| row.1)
        .collect()
}

fn plane(potential: &str, rest: &str) -> String {
    format!(
        "[axis.z]\nrange = [-inf, inf]\n[axis.x]\nrange = [-inf, inf]\n[equation]\npotential = \"{potential}\"\n\
         [reduction]\nover = [\"x\"]\n{rest}"
    )
}

#[test]
fn three_bodies_have_the_published_ground_state() {
    let run = solve_example("three-body", &["reduction.channels=[1, 2, 4, 6]"]);
    let published = [
        -1.09644261272635,
        -1.09661994928173,
        -1.096622657102,
        -1.09662270528241,
    ];
    assert_close(&history(&run), &published, 2e-12);
    let couplings = run.table("reduction-couplings");
    let at_two =
        |column: &str, row: usize, col: usize| couplings.column(column)[2 * 36 + 6 * row + col];
    assert_close(
        &[at_two("q", 0, 1), at_two("q", 1, 2)],
        &[0.05042038140194, 0.01883676339623],
        1e-12,
    );
    assert_close(
        &[at_two("potential", 0, 0), at_two("potential", 1, 1)],
        &[-0.6034401359613, 7.983566558482],
        1e-11,
    );

    // The exact state is exp(−κ·Σ|xᵢ − xⱼ|/√2), which is exp(−2κρ·cos θ) in this wedge.
    let waves = run.table("wavefunctions");
    let (rho, theta, re) = (
        waves.column("rho"),
        waves.column("theta"),
        waves.column("re"),
    );
    let ratios: Vec<f64> = (0..9)
        .map(|k| re[k] * (PI / 3.0 * rho[k] * theta[k].cos()).exp() / re[0])
        .collect();
    assert_close(&ratios, &[ratios[0]; 9], 3e-4);
}

#[test]
fn channels_are_raised_to_the_tolerance() {
    let run = solve(
        &example_without("three-body", "channels = 6", "\n"),
        &["tolerance=1e-7"],
    );
    let (miss, error) = (
        run.energies()[0] + PI * PI / 9.0,
        run.table("eigenvalues").column("error")[0],
    );
    assert!(
        0.0 < miss && miss < error && error < 1.1e-7,
        "{miss:e} {error:e}"
    );
}

#[test]
#[ignore = "heavy"]
fn slow_convergence_is_admitted() {
    let run = attempt(
        &example_without("oblate-dot", "channels = [1, 4, 16]", "\n"),
        &["tolerance=1e-11"],
    );
    run.exit.assert(3, &["falls only as", "power −"]);
    let miss = (run.energies()[1] - 20.0406486982).abs();
    assert!(miss < run.table("eigenvalues").column("error")[1]);
}

#[test]
fn one_channel_without_h_and_a_fixed_basis_match_the_tables() {
    let settings = [
        "reduction.channels=1",
        "reduction.approximation=born-oppenheimer",
        "axis.rho.range=[0, 900]",
        "bound.count=2",
    ];
    assert_close(
        &solve_example("three-body", &settings).energies(),
        &[-1.098621108, -0.275113724],
        1e-8,
    );
    let run = solve_example(
        "three-body",
        &["reduction.channels=[1, 6]", "reduction.method=galerkin"],
    );
    assert_close(&history(&run)[..1], &[-1.0], 1e-10);
    assert_close(&history(&run)[1..], &[-PI * PI / 9.0 + 1.20e-2], 5e-5);
}

#[test]
fn the_half_bound_state_lies_at_the_threshold() {
    let energies = solve_example("three-body-half-bound", &[]).energies();
    assert_close(&energies, &[-PI * PI / 36.0], 3e-9);
    assert_close(&energies, &[-0.274155416324243], 3e-7);
}

#[test]
fn three_bodies_scatter_as_published() {
    let k = |settings: &[&str]| {
        solve_example("three-body-scattering", settings)
            .table("k-matrix")
            .column("value")
    };
    assert_close(&k(&["reduction.channels=1"]), &[-0.2248844564886], 1e-10);
    assert_close(&k(&[])[..1], &[-0.126136], 2e-6);
}

#[test]
fn a_loose_tolerance_gives_the_curves_no_false_tail() {
    for tolerance in [1e-3, 1e-4] {
        let run = solve_example(
            "three-body-scattering",
            &[&format!("tolerance={tolerance}")],
        );
        let found = run.table("k-matrix").column("value");
        assert_close(&found[..1], &[-0.126136], tolerance);
    }
}

/// The papers' R for repulsion is, up to signs, the inverse of K.
#[test]
fn repelling_bodies_scatter_as_published() {
    let k = |channels: &str| {
        let run = solve_example(
            "three-body-scattering",
            &["c=1", "scattering.energies=0.01", channels],
        );
        run.table("k-matrix").column("value")
    };
    assert_close(
        &[k("reduction.channels=1")[0].recip().abs()],
        &[2.56560],
        2e-5,
    );
    let (mut r, n) = (k("reduction.channels=6"), 6);
    for pivot in 0..n {
        let scale = r[pivot * n + pivot].recip();
        r[pivot * n + pivot] = 1.0;
        (0..n).for_each(|col| r[pivot * n + col] *= scale);
        for row in (0..n).filter(|&row| row != pivot) {
            let factor = std::mem::take(&mut r[row * n + pivot]);
            (0..n).for_each(|col| r[row * n + col] -= factor * r[pivot * n + col]);
        }
    }
    let found = [0, 7, 1, 2, 8].map(|k| r[k].abs());
    assert_close(
        &found,
        &[2.562037, 2.636361, 0.061548, 0.012776, 0.078931],
        2e-3,
    );
}

#[test]
fn phase_shifts_below_break_up_match_the_table() {
    let energies =
        "scattering.energies=[\"0.002^2 - (pi/6)^2\", \"0.1^2 - (pi/6)^2\", \"0.3^2 - (pi/6)^2\"]";
    for (channels, phases) in [
        (1, [4.085529, 4.253371, 3.557811]),
        (6, [4.703166, 4.281815, 3.607494]),
    ] {
        let run = solve_example(
            "three-body-scattering",
            &[energies, &format!("reduction.channels={channels}")],
        );
        let found = run
            .table("k-matrix")
            .column("value")
            .into_iter()
            .map(|k| k.atan() + PI);
        assert_close(&found.collect::<Vec<_>>(), &phases, 1e-5);
    }
}

#[test]
fn hydrogen_in_a_field_has_the_tabulated_levels() {
    let levels = |more: &[&str]| {
        history(&solve_example(
            "magnetic-hydrogen",
            &[more, &["reduction.channels=[1, 4]"]].concat(),
        ))
    };
    assert_close(&levels(&[]), &[-0.3167910195, -0.3311681187], 1e-9);
    assert_close(
        &levels(&["axis.theta.right=dirichlet"]),
        &[0.2480651946, 0.2399946828],
        1e-9,
    );
    assert_close(&levels(&["m=-1"]), &[0.0782967304, 0.0434151835], 1e-9);
}

#[test]
#[ignore = "heavy"]
fn hydrogen_in_a_field_converges_with_twelve_channels() {
    for (setting, level) in [
        ("m=0", -0.3311688967),
        ("axis.theta.right=dirichlet", 0.2399933841),
        ("m=-1", 0.0434029416),
    ] {
        let run = solve_example("magnetic-hydrogen", &["reduction.channels=12", setting]);
        assert_close(&run.energies(), &[level], 1e-9);
    }
}

#[test]
fn hard_dots_have_moving_walls() {
    let tabulated = [
        12.76547621,
        20.04601631,
        12.76482076,
        20.04073539,
        12.76480920,
        20.04065006,
    ];
    assert_close(
        &history(&solve_example("oblate-dot", &[])),
        &tabulated,
        2e-8,
    );
    let crude = [
        "reduction.channels=1",
        "reduction.approximation=born-oppenheimer",
    ];
    assert_close(
        &solve_example("oblate-dot", &crude).energies(),
        &[12.73741011, 19.93620873],
        2e-8,
    );
}

#[test]
#[ignore = "heavy"]
fn hard_dots_converge_to_their_levels() {
    // The error falls as the inverse cube of the number of channels.
    let limit = |run: &dyn Fn(&str) -> Vec<f64>| -> Vec<f64> {
        let pairs = run("reduction.channels=16")
            .into_iter()
            .zip(run("reduction.channels=24"));
        pairs
            .map(|(few, more)| more + (more - few) / (1.5f64.powi(3) - 1.0))
            .collect()
    };
    let flat =
        limit(&|channels| solve_example("oblate-dot", &[channels, "bound.count=3"]).energies());
    assert_close(&flat, &[12.7648090159, 20.0406486982, 29.7473632523], 2e-7);
    let long = "[axis.z]\nrange = [0, 2.5]\nleft = \"neumann\"\n[axis.rho]\nrange = [0, \"0.5*sqrt(1 - (z/2.5)^2)\"]\n\
                weight = \"rho\"\nstiffness = \"rho\"\n[reduction]\nover = \"rho\"\nchannels = 1\n[bound]\ncount = 3";
    assert_close(
        &limit(&|channels| solve(long, &[channels]).energies()),
        &[25.2012038730, 34.5250157387, 46.0725628760],
        4e-7,
    );
}

#[test]
fn dots_with_exact_levels_reduce_in_spherical_coordinates() {
    let sphere = [
        "equation.potential=0",
        "axis.r.range=[0, 2.5]",
        "reduction.channels=3",
        "bound.count=3",
    ];
    assert_close(
        &solve_example("soft-dot", &sphere).energies(),
        &[1.5791367042, 5.3147939063, 6.3165468167],
        1e-9,
    );
    let parabolic = [
        "equation.potential=r^2*(1 + 3*eta^2)",
        "axis.r.range=[0, 7]",
        "reduction.channels=12",
    ];
    assert_close(
        &solve_example("soft-dot", &parabolic).energies(),
        &[4.0, 8.0, 12.0, 12.0],
        1e-8,
    );
}

#[test]
fn soft_dots_have_the_tabulated_levels() {
    let few = solve_example("soft-dot", &["reduction.channels=4", "bound.count=2"]);
    assert_close(&few.energies(), &[2.40953655, 6.94708349], 1e-7);
    let round = solve_example("soft-dot", &["reduction.channels=3", "c=2.5"]);
    assert_close(
        &round.energies(),
        &[1.67040110, 5.47035043, 6.38405620, 10.78122390],
        1e-7,
    );
}

#[test]
#[ignore = "heavy"]
fn soft_dots_converge_to_their_levels() {
    let levels = |settings: &[&str]| solve_example("soft-dot", settings).energies();
    assert_close(
        &levels(&[]),
        &[2.40626782, 6.93973986, 11.50595294, 13.85954691],
        1e-7,
    );
    assert_close(
        &levels(&["a=1.5", "c=2.5"]),
        &[3.17048191, 7.67542664, 13.30024907, 14.43417487],
        1e-7,
    );
    let flat = levels(&[
        "c=0.5",
        "reduction.method=galerkin",
        "reduction.channels=64",
    ]);
    assert_close(
        &flat,
        &[7.7360598, 13.1837465, 20.6937943, 29.8643718],
        2e-7,
    );
}

#[test]
fn a_pair_tunnels_through_a_barrier() {
    let run = solve_example("pair-barrier", &["scattering.energies=9.5"]);
    assert_close(
        &probabilities(&run, "right"),
        &[0.727375695933, 0.009918044971, 0.008259854426],
        1e-10,
    );
    assert_close(
        &probabilities(&run, "left"),
        &[0.231084283185, 0.018576996091, 0.004785125393],
        1e-10,
    );
    let poles = run.table("resonances");
    assert_close(
        &poles.column("energy"),
        &[5.7186118027007, 9.0604477687770],
        1e-10,
    );
    assert_close(
        &poles.column("energy_im"),
        &[-0.0179082227778, -0.0200574158241],
        1e-10,
    );
}

#[test]
fn a_pair_passes_coulomb_barriers() {
    let run = solve_example("pair-coulomb", &[]);
    assert_close(
        &probabilities(&run, "right"),
        &[0.027467710, 0.000068047],
        3e-9,
    );
    assert_close(
        &probabilities(&run, "left"),
        &[0.971417610, 0.001046632],
        3e-9,
    );
}

#[test]
#[ignore = "heavy"]
fn both_kinds_of_channels_agree_on_truncated_barriers() {
    let transmission = |settings: &[&str]| {
        let common = ["scattering.energies=6", "tolerance=1e-6"];
        probabilities(
            &solve_example("pair-truncated-coulomb", &[settings, &common].concat()),
            "right",
        )
    };
    let kantorovich = transmission(&["reduction.method=kantorovich", "reduction.channels=14"]);
    assert_close(
        &kantorovich,
        &transmission(&["reduction.channels=40"]),
        1e-3,
    );
}

#[test]
fn clusters_pass_best_at_their_metastable_states() {
    for name in ["cluster-3", "cluster-4"] {
        let poles = solve_example(name, &["scattering.energies=4"]).table("resonances");
        let (centre, width) = (poles.column("energy")[0], poles.column("width")[0]);
        // The even and the odd state may be a doublet, so the far points lie beyond both.
        let energies = format!(
            "scattering.energies=[{}, {centre}, {}]",
            centre - 0.3,
            centre + 0.3
        );
        let run = solve(
            &example_without(name, "[metastable]", "[output]"),
            &[&energies],
        );
        let passed = probabilities(&run, "right");
        let peak = passed.iter().copied().fold(0.0, f64::max);
        assert!(
            width < 0.06 && peak > 0.1 && passed[0] < 0.02 * peak,
            "{name}: {passed:?}"
        );
        assert_eq!(peak, passed[passed.len() / 3], "{name}");
    }
}

#[test]
fn observables_and_complex_potentials_are_projected() {
    // The normal frequencies of z² + 4x² + g·xz add up to √(5 + √(16 − g²)), and ⟨xz⟩ is its derivative by g.
    let rest = "channels = 8\n[bound]\ncount = 1\n[observables]\nxz = \"x*z\"\nodd = \"x\"\n[output]\nwavefunctions = false";
    let run = solve(&plane("z^2 + 4*x^2 + x*z", rest), &[]);
    let energy = (5.0 + 15f64.sqrt()).sqrt();
    assert_close(&run.energies(), &[energy], 1e-10);
    assert_close(
        &run.table("eigenvalues").column("xz"),
        &[-0.5 / energy / 15f64.sqrt()],
        1e-9,
    );
    let run = solve(
        &plane("z^2 + 4*x^2 + 0.5i*x*z", "channels = 8\n[bound]\ncount = 1"),
        &[],
    );
    assert_close(&run.energies(), &[(5.0 + 16.25f64.sqrt()).sqrt()], 1e-9);
}

/// Two components that cross at z = 0 with a gap of 2e-5: both are kept, so the result is exact.
#[test]
fn a_sharp_crossing_is_stepped_around() {
    let matrix = "[[\"z^2 + z + 400*x^2\", 1e-5], [1e-5, \"z^2 - z + 400*x^2\"]]";
    let settings = [
        &format!("equation.potential={matrix}")[..],
        "axis.z.range=[-7, 8]",
    ];
    let run = solve(
        &plane(
            "0",
            "channels = 2\n[bound]\ncount = 2\n[output]\nwavefunctions = false",
        ),
        &settings,
    );
    let splitting = 1e-5 * (-0.25f64).exp();
    assert_close(
        &run.energies(),
        &[20.75 - splitting, 20.75 + splitting],
        1e-9,
    );
    run.exit.assert(0, &["cross sharply"]);
}

#[test]
#[ignore = "heavy"]
fn degenerate_channels_of_both_parities_give_the_levels_of_each() {
    let settings = [
        "axis.theta.range=[0, \"pi\"]",
        "reduction.channels=8",
        "bound.count=3",
    ];
    let run = solve(
        &example_without("magnetic-hydrogen", "right = \"neumann\"", "\n"),
        &settings,
    );
    assert_close(&run.energies()[..2], &[-0.3311681187, 0.2399946828], 1e-9);
}

#[test]
fn results_do_not_depend_on_the_threads() {
    let deck = repository().join("decks/three-body.toml");
    let files = ["1", "3"].map(|threads| {
        let scratch = Scratch::new();
        let arguments = [
            "run",
            deck.to_str().unwrap(),
            "--set",
            "reduction.channels=2",
            "--threads",
            threads,
        ];
        scratch.kantor(&arguments).assert(0, &[]);
        fs::read(scratch.path("three-body.out/wavefunctions.csv")).unwrap()
    });
    assert_eq!(files[0], files[1]);
}

#[test]
fn mistakes_are_explained() {
    let deck = plane("z^2 + x^2", "channels = 2\n[bound]\ncount = 1");
    for (setting, phrase) in [
        ("reduction.over=[\"y\"]", "`y` is not an axis"),
        ("reduction.over=[\"x\", \"z\"]", "leaves 0 axes"),
        ("reduction.method=galerkn", "did you mean \"galerkin\""),
        ("reduction.basis=x^2", "only Galerkin channels"),
        ("axis.x.weight=z", "cannot depend on `z`"),
        ("axis.z.kinetic=1 + x^2", "must be a constant"),
        (
            "equation.potential=z^2 - sech(x)^2",
            "only 1 of the 2 states",
        ),
        (
            "equation.potential=z^2 + if(z > 1, 2, 1)*x^2",
            "the channels jump at z = 1",
        ),
    ] {
        attempt(&deck, &[setting]).exit.assert(2, &[phrase]);
    }
}

#[test]
fn doublets_that_drift_apart_give_the_levels_of_each_parity() {
    let deck = |half: &str| {
        format!(
            "tolerance = 1e-6\n[axis.z]\nrange = [0, inf]\nleft = \"neumann\"\n[axis.x]\n{half}\n\
             [equation]\npotential = \"z^2 + (x^2 - 1 - z^2)^2\"\n[reduction]\nover = \"x\"\nchannels = 2\n\
             [bound]\ncount = 2\n[output]\nwavefunctions = false"
        )
    };
    let both = solve(&deck("range = [-inf, inf]"), &["reduction.channels=4"]).energies();
    let halves = ["neumann", "dirichlet"]
        .map(|end| solve(&deck(&format!("range = [0, inf]\nleft = \"{end}\"")), &[]).energies()[0]);
    assert_close(&both, &halves, 1e-8);
}

#[test]
fn a_periodic_angle_gives_the_levels_of_an_oscillator() {
    let deck = "tolerance = 1e-5\n[axis.r]\nrange = [0, inf]\nweight = \"r\"\nstiffness = \"r\"\n\
                [axis.phi]\nrange = [0, \"2*pi\"]\nkinetic = \"1/r^2\"\nleft = \"periodic\"\nright = \"periodic\"\n\
                [equation]\npotential = \"r^2*(cos(phi)^2 + 1.21*sin(phi)^2)\"\n\
                [reduction]\nover = \"phi\"\nchannels = 11\n[bound]\ncount = 3\n[output]\nwavefunctions = false";
    assert_close(&solve(deck, &[]).energies(), &[2.1, 4.1, 4.3], 1e-6);
    let in_si_units = [
        "axis.r.kinetic=1e-38",
        "axis.phi.kinetic=1e-38/r^2",
        "equation.potential=4e-18*(r/5e-11)^2*(cos(phi)^2 + 1.21*sin(phi)^2)",
    ];
    let expected = [2.1, 4.1, 4.3].map(|level| 4e-18 * level);
    assert_close(&solve(deck, &in_si_units).energies(), &expected, 4e-24);
}

#[test]
fn a_broad_pole_is_reached_by_complex_scaling() {
    // The second pole of 7.5·r²·exp(−r) in atomic units, raised by the ground level of x.
    let deck = "[axis.r]\nrange = [0, inf]\nkinetic = 0.5\n[axis.x]\nrange = [-inf, inf]\n\
                [equation]\npotential = \"x^2 + 7.5*r^2*exp(-r)\"\n[reduction]\nover = \"x\"\nchannels = 1\n\
                [metastable]\nnear = [\"5.8 - 1.1i\"]\n[output]\nwavefunctions = false";
    let poles = solve(deck, &["tolerance=1e-6"]).table("resonances");
    assert_close(&poles.column("energy"), &[5.834806841], 1e-5);
    assert_close(&poles.column("width"), &[2.0 * 1.117876669], 1e-5);
}

#[test]
fn a_potential_that_names_no_place_reduces_in_si_units() {
    // In units of 5e-11 m and 4e-18 J the normal modes have the frequencies √0.9 and √9.1.
    let run = solve(
        "tolerance = 1e-6\n\
         functions.'f(u, v)' = 'u^2 + 9*v^2 + 1.8*u*v'\n\
         axis.x = { range = [-inf, inf], kinetic = 1e-38 }\n\
         axis.y = { range = [-inf, inf], kinetic = 1e-38 }\n\
         equation.potential = '4e-18*f(x/5e-11, y/5e-11)'\n\
         reduction.over = ['y']\n\
         bound.count = 1",
        &[],
    );
    let energy = run.energies()[0] / 4e-18;
    assert_close(&[energy], &[0.9f64.sqrt() + 9.1f64.sqrt()], 4e-6);
}
