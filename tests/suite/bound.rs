//! Bound states against exact and published values.

use std::f64::consts::PI;

use crate::common::{Run, assert_close, attempt, solve, solve_example};

/// Asserts the energies of the states with these numbers.
#[track_caller]
fn assert_states(run: &Run, expected: &[(usize, f64)], tolerance: f64) {
    let (states, energies) = (run.table("eigenvalues").column("state"), run.energies());
    for &(state, energy) in expected {
        let row = states
            .iter()
            .position(|&found| found == state as f64)
            .unwrap();
        assert_close(&[energies[row]], &[energy], tolerance);
    }
}

fn deck(axis: &str, equation: &str, rest: &str) -> String {
    format!("[axis.x]\n{axis}\n[equation]\n{equation}\n[bound]\n{rest}")
}

const LINE: &str = "range = [-inf, inf]";

#[test]
fn coffey_evans_has_every_member_of_its_triplets() {
    let expected = [
        (1, 0.0),
        (2, 117.94630766207),
        (3, 231.66492923713),
        (4, 231.66492931296),
        (5, 231.66492938880),
        (7, 445.28308958244),
        (8, 445.28317230667),
        (9, 445.28325503133),
        (21, 951.87880679659),
        (50, 2960.32633824735),
    ];
    assert_states(&solve_example("coffey-evans", &[]), &expected, 1e-10);
}

#[test]
fn mathieu_and_paine_reach_high_indices() {
    let states = |name, first: usize, last: usize| {
        solve_example(name, &[&format!("bound.states=[{first}, {last}]")])
    };
    let low = [
        (1, -40.256778984684),
        (2, -21.314860622250),
        (10, 103.225680042373),
    ];
    assert_states(&states("mathieu", 1, 10), &low, 1e-10);
    assert_states(
        &solve_example("mathieu", &[]),
        &[(100, 10000.0312531864)],
        1e-8,
    );
    assert_states(
        &states("mathieu", 1000, 1000),
        &[(1000, 1000000.0003125003)],
        1e-6,
    );
    let low = [
        (1, 1.519865821099),
        (2, 4.943309822145),
        (10, 102.424988398249),
    ];
    assert_states(&solve_example("paine", &[]), &low, 1e-10);
    assert_states(&states("paine", 100, 100), &[(100, 10003.0716575920)], 1e-8);
    assert_states(
        &states("paine", 1000, 1000),
        &[(1000, 1000003.08476836)],
        1e-6,
    );
}

#[test]
fn woods_saxon_has_fourteen_negative_levels() {
    let run = solve_example("woods-saxon", &[]);
    assert_eq!(run.energies().len(), 14);
    let expected = [
        (1, -49.457788728083),
        (2, -48.148430420006),
        (7, -34.672313205700),
        (13, -8.676081670737),
        (14, -3.908232481206),
    ];
    assert_states(&run, &expected, 1e-10);
}

#[test]
fn singular_ends_take_the_smallest_solution() {
    assert_states(
        &solve_example("bessel", &[]),
        &[(1, 5.783185962947), (10, 938.479113475694)],
        1e-10,
    );
    assert_states(
        &solve_example("bessel", &["bound.states=[101, 101]"]),
        &[(101, 100182.286322077)],
        1e-7,
    );
    let expected = [
        -2986.29109709,
        -111.555714615,
        -11.3773405518,
        30.2671755600,
    ];
    assert_close(
        &solve_example("singular-well", &[]).energies(),
        &expected,
        1e-8,
    );
}

#[test]
fn hydrogen_has_its_levels_and_radii() {
    for k in [0, 10, 100] {
        let states = format!("states = [{0}, {0}]", k + 1);
        let run = solve(
            &deck("range = [0, inf]", "potential = '2/x^2 - 1/x'", &states),
            &[],
        );
        let exact = -1.0 / f64::from(2 * k + 4).powi(2);
        assert_close(&run.energies(), &[exact], -1e-10 * exact);
    }
    let radii = [2.0, 3.0, 4.0, 5.0, 6.0].map(|n: f64| (3.0 * n * n - 2.0) / 2.0);
    assert_close(
        &solve_example("hydrogen", &[])
            .table("eigenvalues")
            .column("radius"),
        &radii,
        1e-9,
    );
}

#[test]
fn a_state_that_does_not_exist_is_a_warning() {
    let run = solve_example("morse", &["bound.count=4"]);
    run.exit.assert(0, &["only 3 of the 4"]);
    assert_close(&run.energies(), &[-6.25, -2.25, -0.25], 1e-10);
    let run = solve(&deck(LINE, "potential = 'exp(-x^2)'", "count = 1"), &[]);
    run.exit.assert(0, &["no bound state"]);
    assert!(run.energies().is_empty());
}

#[test]
fn a_state_exactly_at_the_threshold_is_not_bound() {
    for tolerance in ["1e-5", "1e-7", "1e-9", "1e-12"] {
        let run = solve(
            &deck(LINE, "potential = '-6*sech(x)^2'", "below = 0"),
            &[&format!("tolerance={tolerance}")],
        );
        assert_close(&run.energies(), &[-4.0, -1.0], 1e-5);
    }
}

#[test]
fn coupled_channels_match_the_literature() {
    let expected = [
        14.94180054417,
        17.04349658304,
        21.38042052885,
        26.92073133401,
        51.82570724030,
        55.80351609487,
    ];
    assert_close(
        &solve_example("four-channels", &[]).energies(),
        &expected,
        2e-11,
    );
    let expected = [
        -2.314390557404,
        -1.310208444897,
        -0.537427639712,
        -0.065257707752,
    ];
    assert_close(
        &solve_example("noro-taylor", &[]).energies(),
        &expected,
        2e-12,
    );
    assert_close(
        &solve_example("adiabatic", &[]).energies(),
        &[1.0, 3.0, 3.0, 5.0, 7.0, 7.0, 9.0],
        1e-10,
    );
}

#[test]
fn the_square_well_is_right_on_automatic_and_hermite_meshes() {
    let exact = [
        -6.94437559736416,
        -5.63439091166445,
        -3.52745802696916,
        -0.880748299635658,
        -0.180097428148066,
    ];
    assert_close(&solve_example("square-well", &[]).energies(), &exact, 1e-13);
    let mesh = "axis.z.mesh={ points = [-6, 6], elements = 30, order = 7, smoothness = 1 }";
    assert_close(
        &solve_example("square-well", &[mesh]).energies(),
        &exact,
        1e-12,
    );
}

#[test]
fn complex_potentials_have_real_states_and_conjugate_pairs() {
    let parts =
        |run: Run| ["energy", "energy_im"].map(|name| run.table("eigenvalues").column(name));
    let [re, im] = parts(solve_example("scarf", &[]));
    assert_close(&[re[0], im[0]], &[-0.609611796798, 0.0], 2e-12);
    let [re, im] = parts(solve_example("scarf", &["v2=3"]));
    assert_close(&re, &[-0.229356076261; 2], 2e-12);
    assert_close(&im, &[-0.559144039757, 0.559144039757], 2e-12);
    // Bender and Boettcher, "Real spectra in non-Hermitian Hamiltonians having PT symmetry".
    let [re, im] = parts(solve(&deck(LINE, "potential = 'i*x^3'", "count = 4"), &[]));
    assert_close(
        &re,
        &[1.1562670720, 4.1092287528, 7.5622738550, 11.3144218202],
        1e-9,
    );
    assert_close(&im, &[0.0; 4], 1e-9);
    let [re, im] = parts(solve(
        &deck(
            LINE,
            "channels = 2\npotential = '(3 + 4i)*x^2'",
            "count = 4",
        ),
        &[],
    ));
    assert_close(
        &[re, im].concat(),
        &[2.0, 2.0, 6.0, 6.0, 1.0, 1.0, 3.0, 3.0],
        1e-9,
    );
}

#[test]
fn a_tabulated_curve_gives_the_levels_of_its_morse_potential() {
    let kinetic: f64 = 16.857_629_2 * (1.0 / 1.007_825_03 + 1.0 / 34.968_852_68);
    let level = |v: i32| {
        let quanta = 1.87 * kinetic.sqrt() * (f64::from(v) + 0.5);
        quanta * (2.0 * 37000f64.sqrt() - quanta)
    };
    assert_close(
        &solve_example("diatomic", &[]).energies(),
        &(0..12).map(level).collect::<Vec<_>>(),
        1e-4,
    );
}

#[test]
fn the_error_falls_as_h_to_the_2p_and_is_estimated_on_a_fixed_mesh() {
    for (order, smoothness) in [(1, 0), (2, 0), (3, 0), (4, 0), (3, 1), (5, 2)] {
        let error = |elements: usize| {
            let axis = format!(
                "range = [0, 'pi']\nmesh = {{ points = [0, 'pi'], elements = {elements}, order = {order}, smoothness = {smoothness} }}"
            );
            let run = solve(&deck(&axis, "potential = 0", "states = [8, 8]"), &[]);
            let error = run.energies()[0] - 64.0;
            assert_close(
                &run.table("eigenvalues").column("error"),
                &[error],
                0.1 * error + 1e-9,
            );
            error
        };
        let measured = (error(24) / error(48)).log2();
        assert!(
            (measured - 2.0 * f64::from(order)).abs() < 0.45,
            "degree {order}: order {measured}"
        );
    }
}

#[test]
fn hermite_elements_let_the_slope_jump_where_it_must() {
    let axis = "range = [-1, 1]\nstiffness = 'if(x < 0.5, 1, 3)'";
    let text = deck(axis, "terms = [{ at = -0.5, formula = 4 }]", "count = 3");
    let mesh = "axis.x.mesh={ points = [-1, 1], elements = 16, order = 7, smoothness = 2 }";
    assert_close(
        &solve(&text, &[mesh]).energies(),
        &solve(&text, &[]).energies(),
        1e-10,
    );
    let automatic = "axis.x.mesh={ order = 5, smoothness = 1 }";
    assert_close(
        &solve(&text, &[automatic]).energies(),
        &solve(&text, &[]).energies(),
        1e-8,
    );
}

#[test]
fn near_picks_the_closest_states_and_keeps_their_numbers() {
    let run = solve(
        &deck(LINE, "potential = 'x^2'", "near = 41.5\ncount = 3"),
        &[],
    );
    assert_eq!(run.table("eigenvalues").column("state"), [20.0, 21.0, 22.0]);
    assert_close(&run.energies(), &[39.0, 41.0, 43.0], 1e-9);
}

#[test]
fn a_level_degenerate_to_rounding_has_orthonormal_states() {
    let rest = "count = 6\n[observables]\none = 1";
    let run = solve(&deck(LINE, "potential = '(abs(x) - 12)^2'", rest), &[]);
    assert_close(&run.energies(), &[1.0, 1.0, 3.0, 3.0, 5.0, 5.0], 1e-10);
    let identity: Vec<f64> = (0..36).map(|k| f64::from(k % 7 == 0)).collect();
    assert_close(&run.table("matrix-elements").column("re"), &identity, 1e-9);
    let run = solve(
        &deck(LINE, "channels = 12\npotential = 'x^2'", "count = 14"),
        &[],
    );
    assert_close(
        &run.energies(),
        &[[1.0; 12].as_slice(), &[3.0; 2]].concat(),
        1e-9,
    );
}

#[test]
fn wave_functions_and_matrix_elements_follow_the_sign_rule() {
    let rest = "count = 3\n[observables]\nposition = 'x'\n[output]\npoints = { x = [-1, 0.5, 40] }";
    let run = solve(&deck(LINE, "potential = 'x^2'", rest), &[]);
    let hermite = |n: usize, x: f64| {
        [1.0, 2f64.sqrt() * x, (2.0 * x * x - 1.0) / 2f64.sqrt()][n] * (-x * x / 2.0).exp()
            / PI.powf(0.25)
    };
    let exact: Vec<f64> = (0..3)
        .flat_map(|n| [-1.0, 0.5, 40.0].map(|x| hermite(n, x)))
        .collect();
    assert_close(&run.table("wavefunctions").column("re"), &exact, 1e-7);
    let half = 0.5f64.sqrt();
    assert_close(
        &run.table("matrix-elements").column("re"),
        &[0.0, half, 0.0, half, 0.0, 1.0, 0.0, 1.0, 0.0],
        1e-10,
    );
}

#[test]
fn narrow_and_singular_observables_are_integrated() {
    let rest = "count = 1\n[observables]\ninverse = '1/x^2'\nroot = 'x^-2.5'\nspike = '1e4*exp(-(1e4*(x - 1))^2)'";
    let table =
        solve(&deck("range = [0, inf]", "potential = '-2/x'", rest), &[]).table("eigenvalues");
    assert_close(&table.column("inverse"), &[2.0], 1e-9);
    assert_close(&table.column("root"), &[4.0 * (PI / 2.0).sqrt()], 1e-8);
    assert_close(
        &table.column("spike"),
        &[4.0 * PI.sqrt() * (-2f64).exp() * (1.0 - 0.5e-8)],
        1e-9,
    );
}

#[test]
fn a_narrow_barrier_is_not_missed() {
    // It acts as a δ term of strength g, which first-order theory corrects by g²σ/√(2π) for its width.
    let narrow = "potential = '2/(1e-6*sqrt(pi))*exp(-((x - 0.3)/1e-6)^2)'";
    let energy =
        |equation| solve(&deck("range = [0, 1]", equation, "count = 1"), &[]).energies()[0];
    assert_close(
        &[energy(narrow)],
        &[energy("terms = [{ at = 0.3, formula = 2 }]")],
        1e-5,
    );
}

#[test]
fn questions_without_an_answer_are_bad_input() {
    for (axis, potential, rest, phrase) in [
        ("range = [0, inf]", "-1/x", "below = 0", "endlessly many"),
        ("range = [1, inf]", "-3/x^2", "below = 0", "endlessly many"),
        ("range = [0, inf]", "-1/x^2", "count = 1", "no bottom"),
        ("range = [0, 1]", "-1/x^3", "count = 1", "no bottom"),
        (LINE, "x", "count = 1", "no bottom"),
        (LINE, "-1/abs(x)", "count = 1", "no bottom"),
        (LINE, "x^2 - 1e-3*x^4", "count = 1", "no bottom"),
        (LINE, "x^2", "below = 1e12", "states lie below"),
    ] {
        attempt(
            &deck(axis, &format!("potential = '{potential}'"), rest),
            &[],
        )
        .exit
        .assert(2, &[phrase]);
    }
}

#[test]
fn a_tolerance_below_rounding_is_reported() {
    let run = attempt(
        &deck(LINE, "potential = 'x^2'", "count = 2"),
        &["tolerance=1e-17"],
    );
    run.exit.assert(3, &["not to the tolerance"]);
    assert_close(&run.energies(), &[1.0, 3.0], 1e-13);
}

#[test]
fn rounding_that_mixes_a_doublet_is_in_the_error_of_its_observables() {
    let rest = "count = 2\n[observables]\nposition = 'x'";
    let table =
        solve(&deck(LINE, "potential = '(x^2 - 2.8^2)^2/4'", rest), &[]).table("matrix-elements");
    assert_close(
        &table.column("re")[..1],
        &[0.0],
        3.0 * table.column("error")[0],
    );
    assert!(table.column("error")[1] < 1e-9);
}

#[test]
fn nothing_is_lost_far_from_the_origin() {
    let wells = deck(
        LINE,
        "potential = '-6*sech(x)^2 - 12*sech(x - 5000)^2'",
        "below = 0",
    );
    assert_close(
        &solve(&wells, &[]).energies(),
        &[-9.0, -4.0, -4.0, -1.0, -1.0],
        1e-9,
    );
    let distant_box = deck("range = [1e6, 1000001]", "potential = 0", "count = 1");
    assert_close(&solve(&distant_box, &[]).energies(), &[PI * PI], 1e-12);
}

#[test]
fn a_nearly_critical_well_has_its_states() {
    let energies = |strength: f64| {
        solve(
            &deck(
                "range = [0, inf]",
                &format!("potential = '-{strength}/x^1.9'"),
                "count = 2",
            ),
            &[],
        )
        .energies()
    };
    // Scaling x shows that E goes as the twentieth power of the strength.
    let ratios: Vec<f64> = energies(1.0)
        .iter()
        .zip(energies(0.5))
        .map(|(deep, shallow)| deep / shallow / 2f64.powi(20))
        .collect();
    assert_close(&ratios, &[1.0; 2], 1e-7);
}

#[test]
fn a_short_well_at_a_singular_end_is_seen_when_more_states_are_asked_for_than_exist() {
    for weights in ["", "weight = 'x^2'\nstiffness = 'x^2'"] {
        for tolerance in ["tolerance=1e-4", "tolerance=1e-9"] {
            let text = deck(
                &format!("range = [0, inf]\n{weights}"),
                "potential = '-8/(exp(x) - 1)'",
                "count = 9",
            );
            assert_close(
                &solve(&text, &[tolerance]).energies(),
                &[-12.25, -1.0],
                1e-4,
            );
        }
    }
}

/// The published splitting of the shell n = 9, in partial waves with the matrix of sin²θ.
#[test]
fn a_magnetic_field_splits_a_shell_of_hydrogen() {
    let equation = "channels = 15\nterms = [\
        { formula = '-1/x' },\
        { formula = '0.5/x^2', matrix = 'if(row == col, row*(row - 1), 0)' },\
        { formula = '(1.472e-5*x)^2/8', matrix = 'if(row == col, same(row - 1), if(abs(row - col) == 2, next(min(row, col) - 1), 0))' }]";
    let rest = "near = '-1/162'\ncount = 9\n[output]\nwavefunctions = false\n[functions]\n\
        'same(l)' = '1 - (2*l^2 + 2*l - 1)/((2*l - 1)*(2*l + 3))'\n\
        'next(l)' = '-(l + 1)*(l + 2)/(2*l + 3)/sqrt((2*l + 1)*(2*l + 5))'";
    let text = deck("range = [0, inf]\nkinetic = 0.5", equation, rest);
    let energies = solve(&text, &["tolerance=1e-11"]).energies();
    let shift = |energy: &f64| 8.0 * (energy + 1.0 / 162.0) / 1.472e-5f64.powi(2);
    let published = [
        1529.11, 1545.01, 3384.07, 4080.42, 5536.15, 7315.02, 9476.34, 12006.50, 14902.72,
    ];
    let shifts: Vec<f64> = energies.iter().map(shift).collect();
    // A basis of 30 Sturmian functions for each l gives these; the published ones err by up to 0.1.
    let recomputed = [
        1529.115, 1544.998, 3384.033, 4080.323, 5536.140, 7314.980, 9476.345, 12006.498, 14902.725,
    ];
    assert_close(&shifts, &recomputed, 0.002);
    assert_close(&shifts, &published, 0.1);
}

#[test]
fn moments_do_not_depend_on_how_far_the_search_reaches() {
    let moments = |order: f64, selection: &str, tolerance: &str| {
        let equation = format!("potential = '-{order}*({order} + 1)*sech(x)^2'");
        let rest = format!("{selection}\n[observables]\nsecond = 'x^2'\nfourth = 'x^4'");
        let table = solve(&deck(LINE, &equation, &rest), &[tolerance]).table("eigenvalues");
        ["second", "fourth"].map(|name| table.column(name)[0])
    };
    // The density is sech(x)/π.
    let exact = [PI.powi(2) / 4.0, 5.0 * PI.powi(4) / 16.0];
    assert_close(&moments(0.5, "below = 0", "tolerance=1e-9"), &exact, 3e-9);
    // The cumulants of sech(x)^2g are ζ(2, g)/2 and 3ζ(4, g)/4. Beyond g = 1 a state is barely bound.
    for (order, selection) in [(0.63, "below = 0"), (1.0001, "count = 2")] {
        let zeta = |power: i32| {
            let terms = (0..10_000).map(|n| (order + f64::from(n)).powi(-power));
            terms.sum::<f64>() + (order + 9999.5).powi(1 - power) / f64::from(power - 1)
        };
        let exact = [zeta(2) / 2.0, 0.75 * (zeta(4) + zeta(2).powi(2))];
        assert_close(&moments(order, selection, "tolerance=1e-6"), &exact, 1e-6);
    }
}

#[test]
fn franck_condon_factors_come_without_complaint() {
    let equation = "potential = [['x^2', 0], [0, '(x - 1)^2 + 0.7']]";
    let rest = "count = 4\n[observables]\noverlap = [[0, 1], [1, 0]]\nupper = [[0, 0], [0, 1]]";
    let run = solve(&deck(LINE, equation, rest), &[]);
    assert_eq!(run.exit.stderr, "");
    let sizes = run.table("matrix-elements").column("re");
    let sizes: Vec<f64> = sizes[..4].iter().map(|value| value.abs()).collect();
    let first = (-0.25f64).exp();
    assert_close(&sizes, &[0.0, first, 0.0, first / 2f64.sqrt()], 1e-9);
}

#[test]
fn a_contact_term_on_a_node_vanishes_without_complaint() {
    let rest = "count = 2\n[observables]\ncontact = { at = 0.3, formula = 1 }";
    let run = solve(&deck(LINE, "potential = '(x - 0.3)^2'", rest), &[]);
    assert_eq!(run.exit.stderr, "");
    let found = run.table("eigenvalues").column("contact");
    assert_close(&found, &[PI.sqrt().recip(), 0.0], 1e-9);
}

#[test]
fn franck_condon_factors_in_a_plane_come_without_complaint() {
    let text = "tolerance = 1e-5\n[axis.x]\nrange = [-inf, inf]\n[axis.y]\nrange = [-inf, inf]\n\
        [equation]\npotential = [['x^2 + y^2', 0], [0, '(x - 1)^2 + y^2 + 0.7']]\n\
        [observables]\noverlap = [[0, 1], [1, 0]]\nupper = [[0, 0], [0, 1]]\n[bound]\ncount = 2";
    let run = solve(text, &[]);
    assert_eq!(run.exit.stderr, "");
    let overlap = run.table("matrix-elements").column("re")[1];
    assert_close(&[overlap.abs()], &[(-0.25f64).exp()], 1e-5);
}
