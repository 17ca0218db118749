//! Narrow features of formulas, and formulas that cancel.

use std::f64::consts::PI;

use crate::common::{assert_close, attempt, solve};

fn on_axis(potential: &str, range: &str, stage: &str) -> String {
    format!("[axis.x]\nrange = {range}\n[equation]\npotential = \"{potential}\"\n{stage}\n")
}

#[track_caller]
fn lowest(potential: &str, range: &str) -> Vec<f64> {
    solve(&on_axis(potential, range, "[bound]\ncount = 1"), &[]).energies()
}

#[test]
fn barrier_written_as_a_power_of_a_sine() {
    // By spectral elements.
    let energy = lowest("447*sin(x)^200000", "[0, 3]");
    assert_close(&energy, &[2.264_443_998_5], 1e-9);
}

#[test]
fn comb_switched_by_a_cosine() {
    // By Kronig and Penney's relation.
    let comb = "if(cos(2*pi*(x - 0.005)) > cos(0.01*pi), 100, 0)";
    assert_close(&lowest(comb, "[0, 300]"), &[0.923_482_466_92], 1e-9);
}

#[test]
fn well_centred_by_a_logarithm() {
    // By spectral elements.
    let expected = [-9.000_000_247_5, -4.000_009_795_6, -1.000_020_589_6];
    for shape in ["sech(300*log(x/300))^2", "(1 - tanh(300*log(x/300))^2)"] {
        let deck = on_axis(&format!("-12*{shape}"), "[0, inf]", "[bound]\nbelow = -0.5");
        assert_close(&solve(&deck, &[]).energies(), &expected, 1e-9);
    }
}

#[test]
fn peak_of_a_product_whose_factors_have_none() {
    // To order 1/n this is a Gaussian of area 1 at 0.3, and so a δ term: k(cot 0.3k + cot 0.7k) = −1.
    let height = 1.0 / (2.0 * PI * 0.21e-8).sqrt();
    let peak = format!("{height}*x^3e7*(1 - x)^7e7/0.3^3e7/0.7^7e7");
    let deck = on_axis(&peak, "[0, 1]", "[bound]\ncount = 1");
    let k = solve(&deck, &["tolerance=1e-6"]).energies()[0].sqrt();
    let jump = k / (0.3 * k).tan() + k / (0.7 * k).tan();
    assert_close(&[jump], &[-1.0], 1e-3);
}

#[test]
fn peak_far_narrower_than_the_gap_around_it() {
    // A δ term of strength −√π, to about its width.
    let deck = on_axis(
        "-1e9*exp(-((x - 0.4)/1e-9)^2)",
        "[0, 1]",
        "[bound]\ncount = 1",
    );
    let k = solve(&deck, &["tolerance=1e-6"]).energies()[0].sqrt();
    let jump = k / (0.4 * k).tan() + k / (0.6 * k).tan();
    assert_close(&[jump], &[PI.sqrt()], 1e-5);
}

#[test]
fn flanks_of_peaks_are_kept_wherever_the_nodes_fall() {
    // The lowest state of a ring is that of one period.
    let ring = |periods: usize| {
        let range = format!("[0, \"{periods}*pi\"]\nleft = \"periodic\"\nright = \"periodic\"");
        let deck = on_axis(
            "1044.7*exp(-(sin(x - 1.04)/0.001766)^2)",
            &range,
            "[bound]\ncount = 1",
        );
        solve(&deck, &["tolerance=1e-8"]).energies()
    };
    assert_close(&ring(26), &ring(1), 2e-11);
}

#[test]
fn endless_trains_in_a_trap_are_as_on_a_finite_range() {
    for train in ["447*sin(x)^200000", "if(cos(2*pi*x) > 0.999, 100, 0)"] {
        let potential = format!("x^2 + {train}");
        let finite = lowest(&potential, "[-9, 9]");
        assert!(finite[0] > 1.1, "{train}");
        assert_close(&lowest(&potential, "[-inf, inf]"), &finite, 1e-9);
    }
}

#[test]
fn state_that_spreads_past_the_listed_peaks_is_refused() {
    let deck = on_axis(
        "1e-14*x^2 + 1e-3*sin(x)^200000",
        "[-inf, inf]",
        "[bound]\ncount = 1",
    );
    let phrases = ["more narrow peaks than can be listed", "finite ends"];
    attempt(&deck, &[]).exit.assert(1, &phrases);
}

#[test]
fn short_pulses_are_not_stepped_over() {
    // exp(−|F|²/2), with F the Fourier integral of the force at the oscillator's frequency.
    let forces = [
        ("100*exp(-(log((t + 1e-9)/50.3)/1e-4)^2)", 0.672_051_31),
        ("14.907*sin(t/12)^200000", 0.010_882_999),
        // The end cuts this one in half, and leaves F = √π/2.
        ("1e4*exp(-((t - 100)/1e-4)^2)", (-PI / 8.0).exp()),
    ];
    for (force, survival) in forces {
        let stage = "[evolution]\ninitial = { state = 1 }\ntimes = [100]";
        let deck = on_axis(&format!("x^2/2 - x*{force}"), "[-inf, inf]", stage);
        let run = solve(&deck, &["tolerance=1e-6", "axis.x.kinetic=0.5"]);
        let found = run.table("evolution").column("survival");
        assert_close(&found[found.len() - 1..], &[survival], 2e-6);
    }
}

#[test]
fn impurities_in_a_square() {
    // Each well's own phase shift, matched to the Green function of the empty square.
    let polygon = r#"
        tolerance = 1e-6
        region = { variables = ["x", "y"], polygon = [[0, 0], [1, 0], [1, 1], [0, 1]] }
        equation.potential = "-24000*exp(-((x - 0.37)^2 + (y - 0.61)^2)/0.002^2)"
        bound.count = 1"#;
    assert_close(&solve(polygon, &[]).energies(), &[18.5652], 2e-4);
    let square = r#"
        tolerance = 1e-4
        axis = { x.range = [0, 1], y.range = [0, 1] }
        equation.potential = "-3e5*exp(-((x - 0.535)^2 + (y - 0.365)^2)/1e-6)"
        bound.count = 1"#;
    assert_close(&solve(square, &[]).energies(), &[5.6302], 1e-2);
}

#[test]
fn small_dot_with_the_edge_of_a_fermi_function() {
    // Its state does not reach the walls, so it is that of the radial equation.
    let dot = |r: &str| format!("-2e6/(1 + exp(({r} - 2e-3)/2e-4))");
    let radial = on_axis(&dot("x"), "[0, inf]", "[bound]\ncount = 1");
    let expected = solve(&radial, &["axis.x.weight=x", "axis.x.stiffness=x"]).energies();
    let stage = "[axis.y]\nrange = [0, 1]\n[bound]\ncount = 1";
    let square = on_axis(
        &dot("sqrt((x + y - 0.9)^2/2 + (x - y - 0.17)^2/2)"),
        "[0, 1]",
        stage,
    );
    let run = solve(&square, &["tolerance=1e-3", "output.wavefunctions=false"]);
    assert_close(&run.energies(), &expected, 2e3);
}

#[test]
fn well_in_the_corner_of_a_hypersphere() {
    // Three bosons at a hyperradius of 1e5 bohr have the energy of the dimer, by two-body shooting.
    let deck = r#"
        tolerance = 1e-4
        parameters = { c = "43.281307*sqrt(3)/2", R = 1e5 }
        functions."v(p)" = "-1.227*exp(-R^2*(1 - sin(theta)*cos(p))/sqrt(3)/10.03^2)"
        axis.theta = { range = [0, "pi/2"], kinetic = "4*c/R^2", weight = "sin(2*theta)", stiffness = "sin(2*theta)" }
        axis.phi = { range = [0, "pi/3"], kinetic = "4*c/(R*sin(theta))^2", left = "neumann", right = "neumann" }
        equation.potential = "v(phi) + v(phi + 2*pi/3) + v(phi - 2*pi/3)"
        bound.count = 1
        output.wavefunctions = false"#;
    assert_close(&solve(deck, &[]).energies(), &[-0.001_295_9], 5e-6);
}

#[test]
fn reid_deuteron_however_its_tensor_force_is_written() {
    // Reid's soft core binds the deuteron by 2.2246 MeV. Its terms in 1/x³ cancel at the origin.
    let energy = |tensor: &str| {
        let deck = format!(
            r#"
            axis.r = {{ range = [0, inf], kinetic = 41.47 }}
            bound.count = 1
            [functions]
            "Y(n, x)" = "exp(-n*x)/x"
            "central(x)" = "-10.463*Y(1, x) + 105.468*Y(2, x) - 3187.8*Y(4, x) + 9924.3*Y(6, x)"
            "tensor(x)" = "-10.463*({tensor}) + 351.77*Y(4, x) - 1673.5*Y(6, x)"
            "orbit(x)" = "708.91*Y(4, x) - 2713.1*Y(6, x)"
            [equation]
            potential = [
                ["central(0.7*r)", "sqrt(8)*tensor(0.7*r)"],
                ["sqrt(8)*tensor(0.7*r)", "6*41.47/r^2 + central(0.7*r) - 2*tensor(0.7*r) - 3*orbit(0.7*r)"],
            ]"#
        );
        solve(&deck, &[]).energies()
    };
    let first = energy("((1 + 3/x + 3/x^2)*exp(-x) - (12/x + 3/x^2)*exp(-4*x))/x");
    assert_close(&first, &[-2.2246], 1e-5);
    for tensor in [
        "(1 + 3/x + 3/x^2)*Y(1, x) - (12/x + 3/x^2)*Y(4, x)",
        "(1/x + 3/x^2 + 3/x^3)*exp(-x) - (12/x^2 + 3/x^3)*exp(-4*x)",
        "Y(1, x) + 3*Y(1, x)/x + 3*Y(1, x)/x^2 - 12*Y(4, x)/x - 3*Y(4, x)/x/x",
    ] {
        assert_close(&energy(tensor), &first, 1e-9);
    }
}

#[test]
fn damped_dispersion_from_the_origin() {
    // The damping 1 − e⁻ˣ·Σ xᵏ/k! up to k = 6 is the rest of that series, in which nothing cancels.
    let levels = |damping: &str| lowest(&format!("-1e4*({damping})/x^6"), "[0, inf]");
    let written = "1 - exp(-x)*sum(k, 0, 6, x^k/factorial(k))";
    let stable = "if(x < 9, exp(-x)*sum(k, 7, 60, x^k/factorial(k)), 1 - exp(-x)*sum(k, 0, 6, x^k/factorial(k)))";
    assert_close(&levels(written), &levels(stable), 1e-9);
}

#[test]
fn rounding_of_a_tail_that_cancels_is_not_meshed() {
    // Each is the same curve of Lennard-Jones. A mesh that follows the rounding has thousands of elements.
    let levels = |potential: &str| {
        let deck = on_axis(potential, "[1, inf]", "[bound]\nbelow = 0");
        let run = solve(&deck, &[]);
        let degrees = &run.record()["stages"][0]["meshes"][0]["orders"];
        (run.energies(), degrees.as_array().unwrap().len())
    };
    let (expected, few) = levels("2e4*(2/x)^6*((2/x)^6 - 2)");
    for potential in [
        "2e4*(1 - (2/x)^6)^2 - 2e4",
        "2e4*(1 - (2/x)^6)*(1 - 64/x^6) - 2e4",
    ] {
        let (found, count) = levels(potential);
        assert_close(&found, &expected, 1e-8);
        assert!(
            count <= 2 * few,
            "{potential} takes {count} elements for {few}"
        );
    }
}

/// Each is hydrogen with l = 2. The series of 1/(x + 1) far out holds only for x > 1.
#[test]
fn series_stays_within_its_radius_of_convergence() {
    for a in [6.843, 2.494, 10.61] {
        let potential = format!("{a}*(1 + 1/x)*(1 - 2/({a}*(x + 1))) - {a}/x - {a} + 6/x^2");
        assert_close(&lowest(&potential, "[0, inf]"), &[-1.0 / 9.0], 1e-9);
    }
}

/// −C/(r² + 1)² has the scattering length s·cot(πs/2), with s² = 1 + C. Here s is 3/2.
const TAIL: &str = "-1.25/(x^2 + 1)^2";
const LENGTH: &str = "[scattering]\nenergies = 1e-6\nscattering_length = true";

#[track_caller]
fn scattering_length(deck: &str) -> Vec<f64> {
    solve(deck, &[])
        .table("scattering-length")
        .column("scattering_length")
}

#[test]
fn scattering_length_of_a_tail_that_cancels() {
    let potential = format!("1e4*(1 + {TAIL}/2e4)^2 - 1e4 - ({TAIL})^2/4e4");
    let deck = on_axis(&potential, "[0, inf]", LENGTH);
    assert_close(&scattering_length(&deck), &[-1.5], 1e-8);
}

#[test]
fn scattering_length_at_a_threshold_moved_to_zero() {
    let deck = |[a, b]: [&str; 2], shift: &str| {
        let potential = format!(r#"[["{a} + 0.3 + {shift}", 0.7], [0.7, "{b} - 0.3 + {shift}"]]"#);
        format!("axis.x.range = [0, inf]\nequation.potential = {potential}\n{LENGTH}")
    };
    // By spectral elements at zero energy.
    let wells = ["30*(x^-12 - 2*x^-6)", "40*(x^-12 - 2*x^-6)"];
    assert_close(
        &scattering_length(&deck(wells, "sqrt(0.58)")),
        &[-0.832_252],
        2e-6,
    );
    for shift in ["sqrt(0.58)", "0.7615773105865", "0.76157731"] {
        assert_close(&scattering_length(&deck([TAIL; 2], shift)), &[-1.5], 1e-4);
    }
}

#[test]
fn last_levels_below_a_threshold_moved_to_zero() {
    // A constant matrix mixes five equal curves, so the levels are those of one, from its lowest
    // eigenvalue −2cos(π/6). The other channels' levels lie far above the last ones.
    let curve = "0.5*((2/x)^12 - 2*(2/x)^6)";
    let axis = "[axis.x]\nrange = [1, inf]\nkinetic = 1e-4\n";
    let single = format!("{axis}[equation]\npotential = \"{curve}\"\n[bound]\nbelow = 0");
    let levels = solve(&single, &[]).energies();
    for shift in ["sqrt(3)", "1.732050807568"] {
        let potential = format!("if(row == col, {curve} + {shift}, abs(row - col) == 1)");
        let equation = format!("[equation]\nchannels = 5\npotential = \"{potential}\"\n");
        let deck = format!("{axis}{equation}[bound]\nnear = -1e-9\ncount = 3");
        assert_close(
            &solve(&deck, &[]).energies(),
            &levels[levels.len() - 3..],
            1e-11,
        );
    }
}
