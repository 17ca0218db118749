//! The method "fourier". The examples are those of Bernier, Crouseilles and Li.

use std::f64::consts::PI;
use std::fs;

use super::planar::plane;
use crate::common::{Scratch, assert_close, attempt, solve, solve_example};

const FOURIER: &str = "evolution.method='fourier'";
const WHOLE: [&str; 2] = ["range = [-inf, inf]"; 2];

fn trap() -> String {
    plane(WHOLE, "(x^2 + y^2)/2", "coherent(x, 1)*coherent(y, -2)")
}

#[test]
fn a_packet_in_a_magnetic_field_returns_with_the_other_sign() {
    let run = solve_example("magnetic-packet", &[]);
    run.exit.assert(0, &["exact splitting"]);
    run.assert_last(
        &[("autocorrelation_re", -1.0), ("energy", 0.046011781921)],
        1e-9,
    );
}

#[test]
fn the_magnetic_moments_hold_after_a_thousand_steps() {
    let mesh = |name| format!("axis.{name}.mesh={{ points = [-3, 3], elements = [160] }}");
    let settings = [
        "evolution.times=300",
        "evolution.step=0.3",
        &mesh("x"),
        &mesh("y"),
    ];
    let exact = [
        ("energy", 0.046011781921),
        ("mean_x", -0.073789279833),
        ("mean_y", -0.075856581227),
        ("square_x", 0.100991563398),
        ("square_y", 0.051766044205),
    ];
    solve_example("magnetic-packet", &settings).assert_last(&exact, 1e-10);
}

#[test]
fn a_rotating_trap_has_its_exact_moments() {
    let run = solve_example("rotating-trap", &[]);
    let norm = 0.262114199760;
    let exact = [
        ("norm", norm),
        ("energy", 12.001206251954 * norm),
        ("mean_x", 0.105215220457 * norm),
        ("mean_y", -0.221032715138 * norm),
        ("mean_z", -0.192287440425 * norm),
        ("origin_re", 0.175640940),
        ("origin_im", -0.413719851),
    ];
    run.assert_last(&exact, 1e-6);
}

#[test]
#[ignore = "takes some minutes"]
fn a_rotating_trap_has_its_period() {
    let run = solve_example("rotating-trap", &["evolution.times=[0, 180]"]);
    for part in ["origin_re", "origin_im", "autocorrelation_re"] {
        run.assert_last(&[(part, -run.course(part)[0])], 1e-6);
    }
}

#[test]
fn a_rotating_condensate_obeys_its_sum_rules() {
    let run = solve_example("rotating-condensate", &[]);
    let exact = [
        ("energy", 25.0 / 8.0 + 25.0 / (4.0 * PI)),
        ("l_z", 0.0),
        ("mean_x", 0.2151251578),
        ("mean_y", 0.7331946058),
        ("square", 4.7459124597),
    ];
    run.assert_last(&exact, 1e-7);
}

/// In the plane the virial theorem makes the trap's energy half of the whole, and after the release
/// ⟨r²⟩ grows as t² times twice what is left.
#[test]
fn a_condensate_is_found_in_its_trap_and_released() {
    let run = solve_example("released-condensate", &[]);
    let [x, y] = ["square_x", "square_y"].map(|name| run.course(name));
    let trapped = 0.5 * (x[0] + 4.0 * y[0]);
    assert_close(&[run.course("energy")[0]], &[2.0 * trapped], 1e-5);
    run.assert_last(&[("energy", trapped)], 1e-5);
    let grown = x[0] + y[0] + 2.0 * trapped * 1.5 * 1.5;
    assert_close(&[x[3] + y[3]], &[grown], 1e-4);
}

#[test]
fn a_soliton_moves_along_a_cylinder() {
    let ring = "range = [0, '2*pi'], left = 'periodic', right = 'periodic'";
    let soliton = "sech(x - t)*exp(i*x + i*y - i*t/2)";
    let deck = plane([WHOLE[0], ring], "0", soliton);
    let run = solve(&deck, &["equation.nonlinearity=-1", "evolution.times=0.5"]);
    run.exit.assert(0, &["Fourier"]);
    run.assert_exact(1e-6 * (4.0 * PI).sqrt());
}

#[test]
fn a_potential_beyond_the_quadratic_is_split_off() {
    let state = "sech(x)*sech(y)/2*exp(i*t)";
    let deck = plane(WHOLE, "-sech(x)^2 - sech(y)^2", state);
    let run = solve(&deck, &[]);
    run.exit.assert(0, &["split steps"]);
    run.assert_exact(1e-6);
}

#[test]
fn a_force_that_changes_in_time_is_exact_too() {
    let settings = [
        "equation.potential='(x^2 + y^2)/2 - x*t'",
        "observables={ x = 'x', p = 'p_x' }",
        "evolution.times=5",
        "tolerance=1e-10",
    ];
    let run = solve(&trap(), &settings);
    let (sin, cos) = 5f64.sin_cos();
    run.assert_last(&[("x", cos + 5.0 - sin), ("p", 1.0 - sin - cos)], 1e-9);
}

#[test]
fn a_kick_sets_the_ground_state_swinging() {
    let settings = [
        "evolution.initial={ state = 1 }",
        "evolution.kicks=[{ at = 0.5, phase = '-3*y' }]",
        "observables.height='y'",
    ];
    let run = solve(&trap(), &settings);
    run.assert_last(&[("energy", 5.5), ("height", 3.0 * 0.5f64.sin())], 1e-6);
}

#[test]
fn a_packet_that_reaches_a_wall_is_handed_to_the_elements() {
    let state = "free(x, 3)*free(y, 0)";
    let mirrored = "(free(x, 3) - free(14 - x, 3))*free(y, 0)";
    let deck = plane(["range = [-9, 7]", WHOLE[1]], "0", state);
    let settings = [
        &format!("evolution.exact='{mirrored}'"),
        "evolution.times=1.5",
        "tolerance=1e-4",
    ];
    let run = solve(&deck, &settings);
    run.exit.assert(0, &["Padé"]);
    run.assert_exact(1e-4);
    let insisted = attempt(&deck, &[&settings[..], &[FOURIER]].concat());
    insisted.exit.assert(2, &["\"pade\" fits"]);
}

#[test]
fn a_mesh_that_stops_resolving_the_packet_is_reported() {
    let settings = [
        "axis.x.mesh={ points = [-12, 12], elements = [48] }",
        "equation.potential='(x^2 + y^2)/2 - 4*x'",
        "evolution.times=[0, 1.5]",
    ];
    let run = attempt(&trap(), &settings);
    assert!(run.exit.stderr.contains("warning"), "{:?}", run.exit);
    assert!(run.course("error")[0] < 1e-6 && run.last("error") > 1e-4);
}

#[test]
fn a_grid_too_large_for_the_memory_is_refused() {
    let deck = include_str!("../../../decks/rotating-trap.toml");
    let meshes = ["x", "y", "z"]
        .map(|name| format!("axis.{name}.mesh={{ points = [-8, 8], elements = [20000] }}"));
    let run = attempt(deck, &meshes.each_ref().map(String::as_str));
    assert_ne!(run.exit.status, 0);
    assert!(run.exit.stderr.contains("memory"), "{:?}", run.exit);
}

#[test]
fn what_a_fourier_grid_cannot_do_is_refused() {
    for (setting, reason) in [
        ("axis.x.weight='1 + x^2'", "constant `kinetic`"),
        ("equation.potential='-i*x^2'", "a real potential"),
        ("evolution.source='exp(-x^2 - y^2)'", "no `source`"),
    ] {
        let run = attempt(&trap(), &[FOURIER, setting]);
        run.exit.assert(2, &[reason, "\"pade\" fits"]);
    }
}

#[test]
fn snapshots_go_to_tables_pictures_and_the_report() {
    let deck = trap().replace(
        "output.wavefunctions = false",
        "output.points = { x = { from = -1, to = 1, count = 10 }, y = { from = -3, to = 1, count = 9 } }",
    );
    let scratch = Scratch::new().with("deck.toml", deck);
    let cut = "evolution.cuts.line={ x = [0, 1], y = -1 }";
    let exit = scratch.kantor(&["run", "deck.toml", "--out", "out", "--npy", "--set", cut]);
    let run = crate::common::Run { exit, scratch }.succeeded();
    for name in ["evolution-wavefunctions", "evolution-cuts"] {
        let table = run.table(name);
        let [t, x, y, re, im] = ["t", "x", "y", "re", "im"].map(|name| table.column(name));
        for k in 0..t.len() {
            let square = (x[k] - t[k].cos()).powi(2) + (y[k] + 2.0 * t[k].cos()).powi(2);
            let density = re[k] * re[k] + im[k] * im[k];
            assert_close(&[density], &[(-square).exp() / PI], 1e-6);
        }
        assert!(run.scratch.path(&format!("out/{name}.npy")).exists());
    }
    let text = |name| fs::read_to_string(run.scratch.path(name)).unwrap();
    assert!(text("out/evolution-0002.vtk").contains("DIMENSIONS 10 9 1"));
    assert!(text("out/report.html").contains("|Ψ|²"));
}

#[cfg(unix)]
#[test]
fn an_interrupted_run_resumes() {
    let deck = trap().replace("[0.4, 1]", "{ from = 0, to = 400, count = 41 }");
    super::reports::interrupted_and_resumed(&deck).assert_exact(1e-6);
}
