//! Stages that share no solver must agree, on equations that have no closed solution.

use std::f64::consts::PI;

use crate::common::{assert_close, solve};

const QUIET: &str = "output = { wavefunctions = false, plots = false }\n";

/// A channel that is closed and not coupled has bound states in the continuum of the other. A
/// weak coupling g turns each into a pole, whose shift and width go as g².
#[test]
fn bound_states_are_the_limits_of_poles() {
    let well = "5 - 9*exp(-r^2/4) + 0.3*r*exp(-r)";
    let half = format!("{QUIET}tolerance = 1e-11\naxis.r.range = [0, inf]\n");
    let levels = solve(
        &format!("{half}bound.below = 4.5\nequation.potential = '{well}'"),
        &[],
    )
    .energies();
    let poles = |g: f64| {
        let coupling = format!("{g}*exp(-r^2)");
        let deck = format!(
            "{half}metastable.window = {{ re = [-4, 4.5], im = [-0.1, 0] }}\n\
             equation.potential = [['-5 - exp(-r)', '{coupling}'], ['{coupling}', '{well}']]"
        );
        solve(&deck, &[]).table("resonances")
    };
    let (weak, strong) = (poles(1e-3), poles(2e-3));
    let limit = |column: &str| {
        let pairs = weak.column(column).into_iter().zip(strong.column(column));
        pairs
            .map(|(weak, strong)| (4.0 * weak - strong) / 3.0)
            .collect::<Vec<_>>()
    };
    assert_eq!(levels.len(), 2);
    assert_close(&limit("energy"), &levels, 1e-10);
    assert_close(&limit("width"), &[0.0; 2], 1e-13);
    assert!(weak.column("width").iter().all(|&width| width > 1e-10));
}

/// At a bound state S has a pole on the imaginary k axis: k·cot δ = −κ. For a weak state the
/// effective range expansion reaches it.
#[test]
fn a_weak_bound_state_is_a_pole_of_the_low_energy_s_matrix() {
    let deck = "axis.r.range = [0, inf]\nequation.potential = '-2.7*exp(-r^2)'\n\
                bound.count = 1\nscattering.energies = 0.01\ntolerance = 1e-11";
    let run = solve(&format!("{QUIET}{deck}"), &[]);
    let kappa = (-run.energies()[0]).sqrt();
    let table = run.table("scattering-length");
    let [a, range] = ["scattering_length", "effective_range"].map(|name| table.column(name)[0]);
    assert!(kappa < 0.01);
    assert_close(
        &[1.0 / a + 0.5 * range * kappa * kappa],
        &[kappa],
        kappa.powi(4),
    );
}

/// The eigenphase sum is a slow background plus atan((Γ/2)/(E₀ − E)), with any number of channels.
#[test]
fn a_width_is_that_of_the_rise_of_the_phases() {
    let equation = format!(
        "{QUIET}axis.r.range = [0, inf]\n[equation]\npotential = [\
         ['-exp(-r^2)', '0.4*exp(-r)', '0.02*exp(-r^2)'],\
         ['0.4*exp(-r)', '0.2 + 2/r^2', '0.03*r*exp(-r^2)'],\
         ['0.02*exp(-r^2)', '0.03*r*exp(-r^2)', '3 - 6*exp(-r^2/2)']]\n"
    );
    let window = "[metastable]\nwindow = { re = [0.3, 2.9], im = [-0.01, 0] }";
    let table = solve(&format!("{equation}{window}"), &[]).table("resonances");
    let [centre, width] = ["energy", "width"].map(|name| table.column(name)[0]);
    let energies = [-1.0, -0.5, -0.1, 0.1, 0.5, 1.0].map(|share| centre + share * width);
    let scan = format!("{equation}[scattering]\nenergies = {energies:?}");
    let sums = solve(&scan, &["tolerance=1e-8"])
        .table("scattering")
        .column("eigenphase_sum");
    let background = |k: usize| {
        let change = sums[k] - sums[0] - (0.5 * width).atan2(centre - energies[k]) + 0.5f64.atan();
        change - PI * (change / PI).round()
    };
    let line = |k: usize| background(5) * (energies[k] - energies[0]) / (2.0 * width);
    assert_close(&[1, 2, 3, 4].map(background), &[1, 2, 3, 4].map(line), 1e-6);
    assert!(background(5).abs() < 1e-2);
}

/// What passes a barrier is ∫|S(k)|²|φ(k)|²dk, summed over the open channels.
#[test]
fn a_packet_is_transmitted_as_the_s_matrix_says() {
    let equation = "[equation]\npotential = [['15*exp(-x^2)', '3*x*exp(-x^2)'], ['3*x*exp(-x^2)', '1 + 8*exp(-(x - 0.5)^2)']]\n";
    let momenta: Vec<f64> = (0..=100).map(|k| 1.5 + 0.05 * f64::from(k)).collect();
    let energies: Vec<f64> = momenta.iter().map(|k| k * k).collect();
    let scan = format!(
        "{QUIET}axis.x.range = [-inf, inf]\nscattering.energies = {energies:?}\n{equation}"
    );
    let table = solve(&scan, &[]).table("s-matrix");
    let [energy, from, probability] =
        ["energy", "from", "probability"].map(|name| table.column(name));
    let [from_side, to_side] = ["from_side", "to_side"].map(|name| table.text(name));
    let passes =
        |&row: &usize| from[row] == 1.0 && from_side[row] == "left" && to_side[row] == "right";
    let share = |row: usize| {
        0.1 / PI.sqrt() * (-4.0 * (energy[row].sqrt() - 4.0).powi(2)).exp() * probability[row]
    };
    let expected: f64 = (0..energy.len()).filter(passes).map(share).sum();

    let packet = format!(
        "{QUIET}tolerance = 1e-6\naxis.x = {{ range = [-30, 6], left = 'open', right = 'open' }}\n{equation}\
         [evolution]\ninitial = ['exp(-(x + 16)^2/8 + 4i*x)', 0]\nnormalize = true\ntimes = 14"
    );
    let passed = solve(&packet, &[])
        .table("evolution")
        .column("passed_right");
    assert!((0.3..0.9).contains(&expected));
    assert_close(&passed, &[expected], 1e-6);
}

#[test]
fn both_reductions_give_the_levels_of_the_direct_solution() {
    let deck = format!(
        "{QUIET}tolerance = 1e-7\naxis.x.range = [-inf, inf]\naxis.y.range = [-inf, inf]\nbound.count = 3\n\
         equation.potential = 'x^2 + 0.1*x^4 + (9 + sech(x))*(y - 0.2*tanh(x))^2'\n"
    );
    let direct = solve(&deck, &[]).energies();
    for method in [
        "method = 'kantorovich'",
        "method = 'galerkin'\nbasis = '9*y^2'",
    ] {
        let reduced = solve(&format!("{deck}[reduction]\nover = ['y']\n{method}"), &[]);
        assert_close(&reduced.energies(), &direct, 1e-7 * direct[0]);
    }
}
