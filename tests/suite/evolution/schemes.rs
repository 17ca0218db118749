//! Orders, unitarity, and the automatic choice of steps and meshes.

use std::f64::consts::PI;

use super::{COHERENT, FREE};
use crate::common::{Run, assert_close, attempt, solve, solve_example};

fn observed_order(run: &Run) -> f64 {
    *run.table("runge").column("order").last().unwrap()
}

#[test]
fn the_stiffening_oscillator_shows_orders_two_four_and_six() {
    for (order, steps) in [(2, 128), (4, 32), (6, 32)] {
        let settings = [
            &format!("evolution.order={order}"),
            &format!("evolution.step=1/{steps}"),
            "evolution.times=1",
            "evolution.runge=true",
            "tolerance=1e-5",
        ];
        assert_close(
            &[observed_order(&solve_example(
                "stiffening-oscillator",
                &settings,
            ))],
            &[f64::from(order)],
            0.05,
        );
    }
}

#[test]
fn crank_nicolson_has_the_published_error_and_says_so() {
    let settings = [
        "axis.x.range=[-10, 10]",
        "axis.x.mesh={ points = [-10, 10], elements = 30 }",
        "evolution.method=\"crank-nicolson\"",
        "evolution.step=10/1024",
        "evolution.times=10",
    ];
    let error = solve_example("stiffening-oscillator", &settings).last("error");
    assert!((3.164e-2..1.2 * 3.164e-2).contains(&error), "{error}");
}

/// A field that turns at a constant rate, so that H(t) never commutes with itself.
const ROTATING: &str = r#"
[functions]
ground = "sqrt(2/pi)*sin(x)*exp(-i*t)"
rabi = "sqrt(13)/2"
up = "cos(rabi*t) - 1i/rabi*sin(rabi*t)"
down = "1.5/rabi*sin(rabi*t)"
[axis.x]
range = [0, "pi"]
mesh = { points = [0, "pi"], elements = 2, order = 16 }
[equation]
potential = [["cos(3*t)", "sin(3*t)"], ["sin(3*t)", "-cos(3*t)"]]
[evolution]
initial = ["ground", 0]
exact = ["ground*(cos(1.5*t)*up + sin(1.5*t)*down)", "ground*(sin(1.5*t)*up - cos(1.5*t)*down)"]
times = 2
"#;

#[test]
fn matrices_that_do_not_commute_keep_the_full_order() {
    for order in [2, 4, 6, 8] {
        let errors = [0.1, 0.05].map(|step| {
            let run = solve(
                ROTATING,
                &[
                    &format!("evolution.order={order}"),
                    &format!("evolution.step={}", step * f64::from(order) / 4.0),
                ],
            );
            run.assert_exact(0.1);
            run.last("exact_error")
        });
        assert_close(&[(errors[0] / errors[1]).log2()], &[f64::from(order)], 0.1);
    }
    solve(ROTATING, &[]).assert_exact(1e-9);
}

#[test]
fn a_point_source_keeps_the_full_order() {
    // The point source feeds the kink of Ψ.
    let deck = r#"
        [functions]
        shape = "1 - sin(abs(x))"
        [axis.x]
        range = ["-pi/2", "pi/2"]
        mesh = { points = ["-pi/2", "pi/2"], elements = 4, order = 14 }
        [evolution]
        source = [{ at = 0, formula = "-2*sin(3*t)" }, { formula = "3i*cos(3*t)*shape + sin(3*t)*sin(abs(x))" }]
        exact = "sin(3*t)*shape"
        times = 2
    "#;
    for order in [2, 4, 6] {
        let errors = [0.1, 0.05].map(|step| {
            solve(
                deck,
                &[
                    &format!("evolution.order={order}"),
                    &format!("evolution.step={step}"),
                ],
            )
            .last("exact_error")
        });
        assert_close(&[(errors[0] / errors[1]).log2()], &[f64::from(order)], 0.25);
    }
}

#[test]
fn a_constant_hamiltonian_takes_the_pade_approximant_of_any_order() {
    for (m, step) in [(1, 1.0), (3, 6.0), (12, 50.0), (20, 90.0)] {
        // The numerator of [m/m] at −i·step/2, for the ground state.
        let (mut term, mut sum) = ([1.0, 0.0], [1.0f64, 0.0]);
        for k in 0..m {
            let factor = 0.5 * step * f64::from(m - k) / f64::from((2 * m - k) * (k + 1));
            term = [term[1] * factor, -term[0] * factor];
            sum = [sum[0] + term[0], sum[1] + term[1]];
        }
        let phase = 2.0 * sum[1].atan2(sum[0]);
        let settings = [
            "a=0",
            &format!("evolution.order={}", 2 * m),
            &format!("evolution.step={step}"),
            &format!("evolution.times={step}"),
        ];
        solve(COHERENT, &settings).assert_last(
            &[
                ("autocorrelation_re", phase.cos()),
                ("autocorrelation_im", phase.sin()),
            ],
            1e-9,
        );
    }
}

#[test]
fn the_norm_holds_over_ten_thousand_steps() {
    let settings = [
        "axis.x.mesh={ points = [0, \"pi\"], elements = 1, order = 6 }",
        "evolution.order=6",
        "evolution.step=0.1",
        "evolution.times=[0, 1000]",
    ];
    let norms = solve(ROTATING, &settings).course("norm");
    assert_close(&norms[1..], &norms[..1], 1e-12);
}

#[test]
fn the_error_follows_the_tolerance() {
    for tolerance in [1e-3, 1e-7, 1e-11] {
        solve(COHERENT, &[&format!("tolerance={tolerance}")]).assert_exact(tolerance);
    }
    solve(COHERENT, &["evolution.order=4", "tolerance=1e-5"]).assert_exact(1e-5);
}

#[test]
fn the_error_covers_a_mesh_that_is_too_coarse() {
    let run = solve(
        COHERENT,
        &[
            "axis.x.range=[-9, 9]",
            "axis.x.mesh={ points = [-9, 9], elements = 18, order = 4 }",
        ],
    );
    assert!(run.last("exact_error") > 1e-4);
    run.assert_exact(1e-1);
}

#[test]
fn units_do_not_matter() {
    let deck = r#"
        [parameters]
        l = 1e-9
        m = 9.1e-31
        s = "hbar_SI/(m*l^2)"
        [functions]
        packet = "1e6/sqrt(1 + i*s*t)*exp(-(x/l - 500)^2/(2*(1 + i*s*t)))"
        [axis.x]
        range = [-inf, inf]
        kinetic = "hbar_SI^2/(2*m)"
        [evolution]
        hbar = "hbar_SI"
        initial = "packet"
        exact = "packet"
        times = "3/s"
    "#;
    solve(deck, &[]).assert_exact(1e-9 * 1e6 * (1e-9 * PI.sqrt()).sqrt());
}

#[test]
fn the_mesh_follows_a_packet_that_gains_speed() {
    let falling = "\"packet(x - 4*t^2)*exp(8i*x*t - 32i*t^3/3)\"";
    let run = solve(
        FREE,
        &[
            "k=0",
            "equation.potential=\"-8*x\"",
            &format!("evolution.exact={falling}"),
            "evolution.times=[1, 3]",
        ],
    );
    run.assert_exact(1e-9);
}

#[test]
fn a_short_pulse_after_a_long_rest_is_not_jumped() {
    // Every pulse has the area 1, and so gives the energy 1/2.
    for pulse in [
        "exp(-((t - 731.3)/1e-5)^2)/(1e-5*sqrt(pi))",
        "if(abs(t - 731.3) < 1e-5, 5e4, 0)",
        "sech((t - 731.3)/1e-5)^2*5e4",
    ] {
        let potential = format!("equation.potential=\"x^2/2 - x*{pulse}\"");
        let run = solve(
            COHERENT,
            &["a=0", &potential, "evolution.times=732", "tolerance=1e-6"],
        );
        run.assert_last(&[("energy", 1.0), ("survival", (-0.5f64).exp())], 1e-6);
    }
}

#[test]
fn a_short_pulse_that_vanishes_at_its_centre_is_not_jumped() {
    // The force is the derivative of a Gaussian of area 1e-4, and so shifts the packet by that.
    let force = "-2*(t - 7.3)*exp(-((t - 7.3)/1e-4)^2)/(1e-8*sqrt(pi))";
    let potential = format!("equation.potential=\"x^2/2 - x*{force}\"");
    for method in ["evolution.method=\"auto\"", "evolution.method=\"gauss\""] {
        let settings = [
            "a=0",
            &potential,
            method,
            "observables.position=\"x\"",
            "evolution.times=8",
            "tolerance=1e-6",
        ];
        solve(COHERENT, &settings).assert_last(&[("position", 1e-4 * 0.7f64.cos())], 1e-6);
    }
}

#[test]
fn a_fixed_step_that_misses_a_pulse_is_reported() {
    let potential = "equation.potential=\"x^2/2 - 1e4*x*exp(-((t - 1.03)/1e-4)^2)\"";
    let run = solve(COHERENT, &[potential, "evolution.step=0.1"]);
    run.exit.assert(0, &["too long for a pulse"]);
    assert!(run.last("error") > 0.5);
}

#[test]
fn a_narrow_barrier_is_not_overlooked() {
    let transmitted = |term: &str| {
        let settings = [
            term,
            "observables.beyond=\"x > 7.3\"",
            "evolution.times=4",
            "tolerance=1e-5",
        ];
        solve(FREE, &settings).last("beyond")
    };
    let narrow =
        transmitted("equation.terms=[{ formula = \"3e4/sqrt(pi)*exp(-((x - 7.3)*1e4)^2)\" }]");
    assert_close(
        &[narrow],
        &[transmitted("equation.terms=[{ at = 7.3, formula = 3 }]")],
        3e-4,
    );
    assert!(narrow < 0.6);
}

#[test]
fn results_do_not_depend_on_the_times_of_reports() {
    let [few, many] = [
        "evolution.times=3",
        "evolution.times={ from = 0, to = 3, count = 50 }",
    ]
    .map(|times| solve(COHERENT, &[times]));
    assert_close(
        &[few.last("autocorrelation_re")],
        &[many.last("autocorrelation_re")],
        1e-13,
    );
    many.assert_exact(1e-9);
}

#[test]
fn kicks_come_before_reports_and_repeat() {
    // Half a period apart, kicks undo each other.
    let settings = [
        "a=0",
        "evolution.kicks=[{ at = 0, every = \"pi\", count = 2, factor = \"exp(2i*x)\" }]",
        "evolution.times=[0, 3, \"pi\", 7]",
    ];
    assert_close(
        &solve(COHERENT, &settings).course("energy"),
        &[2.5, 2.5, 0.5, 0.5],
        1e-8,
    );
}

#[test]
fn a_rough_state_ends_with_an_honest_shortfall() {
    let deck = r#"
        [axis.x]
        range = [0, 1]
        [evolution]
        initial = "sqrt(30)*x*(1 - x)"
        exact = "sqrt(30)*x*(1 - x)"
        times = "2/pi"
        effort = 0.02
    "#;
    let run = attempt(deck, &[]);
    run.exit.assert(3, &["too rough", "effort"]);
    run.assert_exact(1e-2);
}
