//! Problems with exact energies, at many tolerances and in very different units: the true error is
//! within the tolerance, and never above three times the estimate.

use std::f64::consts::PI;

use crate::common::attempt;

/// A problem in natural units. In formulas X is the variable, and L and U are the units of length and energy.
struct Case {
    name: &'static str,
    range: [&'static str; 2],
    axis: &'static str,
    equation: &'static str,
    first: usize,
    exact: Vec<f64>,
    /// No state has a larger kinetic energy than this and its |E| together.
    kinetic: f64,
}

fn case(
    name: &'static str,
    range: [&'static str; 2],
    axis: &'static str,
    equation: &'static str,
    kinetic: f64,
    exact: impl IntoIterator<Item = f64>,
) -> Case {
    let exact = exact.into_iter().collect();
    Case {
        name,
        range,
        axis,
        equation,
        first: 1,
        exact,
        kinetic,
    }
}

fn levels(count: u32, level: impl Fn(f64) -> f64) -> Vec<f64> {
    (0..count).map(|n| level(f64::from(n))).collect()
}

/// The root of a function that changes sign once between `low` and `high`.
pub fn bisect(mut low: f64, mut high: f64, function: impl Fn(f64) -> f64) -> f64 {
    let negative_below = function(low) < 0.0;
    for _ in 0..200 {
        let middle = 0.5 * (low + high);
        *(if (function(middle) < 0.0) == negative_below {
            &mut low
        } else {
            &mut high
        }) = middle;
    }
    low
}

const LINE: [&str; 2] = ["-inf", "inf"];
const HALF: [&str; 2] = ["0", "inf"];
const UNIT: [&str; 2] = ["0", "L"];
const BOTH: [&str; 2] = ["-L", "L"];

fn smooth_cases() -> Vec<Case> {
    vec![
        case(
            "box",
            UNIT,
            "",
            "potential = 0",
            0.0,
            levels(8, |n| (PI * (n + 1.0)).powi(2)),
        ),
        case(
            "oscillator",
            LINE,
            "",
            "potential = 'U*X^2'",
            0.0,
            levels(30, |n| 2.0 * n + 1.0),
        ),
        case(
            "distant oscillator",
            LINE,
            "",
            "potential = 'U*(X - 100)^2'",
            0.0,
            levels(4, |n| 2.0 * n + 1.0),
        ),
        case(
            "expanded square",
            LINE,
            "",
            "potential = 'U*(X^2 - 26*X)'",
            0.0,
            levels(4, |n| 2.0 * n - 168.0),
        ),
        case(
            "raised oscillator",
            LINE,
            "",
            "potential = 'U*(X^2 + 1e6)'",
            0.0,
            levels(3, |n| 2.0 * n + 1.0 + 1e6),
        ),
        case(
            "Morse",
            LINE,
            "",
            "potential = '400*U*(exp(-2*X) - 2*exp(-X))'",
            100.0,
            levels(20, |n| -(19.5 - n).powi(2)),
        ),
        case(
            "Pöschl-Teller",
            LINE,
            "",
            "potential = '-4.1*5.1*U*sech(X)^2'",
            5.0,
            levels(5, |n| -(4.1 - n).powi(2)),
        ),
        case(
            "shallow well",
            LINE,
            "",
            "potential = '-1e-3*1.001*U*sech(X)^2'",
            0.0,
            [-1e-6],
        ),
        case(
            "Neumann box",
            UNIT,
            "left = 'neumann'\nright = 'neumann'",
            "potential = '2*U'",
            0.0,
            levels(5, |n| 2.0 + (PI * n).powi(2)),
        ),
        case(
            "ring",
            UNIT,
            "left = 'periodic'\nright = 'periodic'",
            "potential = 'U'",
            0.0,
            levels(9, |n| 1.0 + (2.0 * PI * (n / 2.0).ceil()).powi(2)),
        ),
        case(
            "Hermite's equation",
            LINE,
            "weight = 'exp(-X^2)'\nstiffness = 'exp(-X^2)'",
            "potential = 'U'",
            0.0,
            levels(6, |n| 2.0 * n + 1.0),
        ),
        case(
            "Euler's equation",
            ["L", "100*L"],
            "weight = '1/X'\nstiffness = 'X'",
            "potential = 0",
            0.0,
            levels(6, |n| (PI * (n + 1.0) / 100f64.ln()).powi(2)),
        ),
        Case {
            first: 400,
            ..case(
                "high oscillator states",
                LINE,
                "",
                "potential = 'U*X^2'",
                0.0,
                [799.0, 801.0],
            )
        },
        case(
            "three equal and one stiff oscillator",
            LINE,
            "",
            "channels = 4\npotential = 'U*X^2*(if(row == col, 1, 0) + 2)'",
            0.0,
            [1.0, 1.0, 1.0, 3.0, 3.0, 3.0, 3.0, 5.0],
        ),
        case(
            "turning basis",
            LINE,
            "",
            "potential = 'U*(X^2 + 9*cos(X)^2)'\ncoupling = [[0, '3*cos(X)/L'], ['-3*cos(X)/L', 0]]",
            9.0,
            [1.0, 1.0, 3.0, 3.0, 5.0],
        ),
    ]
}

fn singular_cases() -> Vec<Case> {
    let coulomb = |count, l: f64| levels(count, move |n| -1.0 / (n + l + 1.0).powi(2));
    vec![
        case(
            "hydrogen",
            HALF,
            "",
            "potential = '-2*U/X'",
            0.0,
            coulomb(12, 0.0),
        ),
        case(
            "hydrogen, weighted",
            HALF,
            "weight = 'X^2'\nstiffness = 'X^2'",
            "potential = '-2*U/X'",
            0.0,
            coulomb(5, 0.0),
        ),
        case(
            "plane hydrogen",
            HALF,
            "weight = 'X'\nstiffness = 'X'",
            "potential = '-2*U/X'",
            0.0,
            coulomb(4, -0.5),
        ),
        case(
            "critical hydrogen",
            HALF,
            "",
            "potential = '-U*(2/X + 0.25/X^2)'",
            0.0,
            coulomb(4, -0.5),
        ),
        case(
            "Kratzer",
            HALF,
            "",
            "potential = 'U*(0.3*1.3/X^2 - 2/X)'",
            0.0,
            coulomb(4, 0.3),
        ),
        case(
            "attractive Kratzer",
            HALF,
            "",
            "potential = '-U*(0.2*0.8/X^2 + 2/X)'",
            0.0,
            coulomb(4, -0.2),
        ),
        case(
            "circular states",
            HALF,
            "",
            "potential = 'U*(40*41/X^2 - 2/X)'",
            0.0,
            coulomb(3, 40.0),
        ),
        Case {
            first: 100,
            ..case(
                "Rydberg states",
                HALF,
                "",
                "potential = '-2*U/X'",
                0.0,
                [-1e-4, -1.0 / 10201.0],
            )
        },
        case(
            "Hulthén",
            HALF,
            "",
            "potential = '-20*U/(exp(X) - 1)'",
            0.0,
            levels(4, |n| {
                -((20.0 - (n + 1.0).powi(2)) / (2.0 * n + 2.0)).powi(2)
            }),
        ),
        case(
            "oscillator in 9 dimensions",
            HALF,
            "weight = 'X^8'\nstiffness = 'X^8'",
            "potential = 'U*X^2'",
            0.0,
            levels(4, |n| 4.0 * n + 9.0),
        ),
        case(
            "Legendre",
            BOTH,
            "stiffness = '1 - X^2'",
            "potential = 'U'",
            0.0,
            levels(8, |n| n * (n + 1.0) + 1.0),
        ),
        case(
            "associated Legendre",
            BOTH,
            "stiffness = '1 - X^2'",
            "potential = 'U/(1 - X^2)'",
            0.0,
            levels(5, |n| (n + 1.0) * (n + 2.0)),
        ),
        case(
            "rotor",
            ["0", "pi*L"],
            "weight = 'sin(X)'\nstiffness = 'sin(X)'",
            "potential = '4*U/sin(X)^2'",
            0.0,
            levels(5, |n| (n + 2.0) * (n + 3.0)),
        ),
        case(
            "Laguerre",
            HALF,
            "weight = 'exp(-X)'\nstiffness = 'X*exp(-X)'",
            "potential = 'U'",
            0.0,
            levels(5, |n| n + 1.0),
        ),
        case(
            "Scarf I",
            ["0", "pi*L"],
            "",
            "potential = '1.7*0.7*U/sin(X)^2'",
            0.0,
            levels(5, |n| (n + 1.7).powi(2)),
        ),
        case(
            "light tail",
            ["L", "inf"],
            "weight = 'X^-4'",
            "potential = 0",
            0.0,
            levels(3, |n| (PI * (n + 1.0)).powi(2)),
        ),
    ]
}

fn piecewise_cases() -> Vec<Case> {
    // Zeros of Ai′ and Ai, from Abramowitz and Stegun's table continued with mpmath.
    let airy = [
        1.018_792_971_647_471,
        2.338_107_410_459_767,
        3.248_197_582_179_837,
        4.087_949_444_130_97,
    ];
    let well = |n: f64| {
        bisect(n * PI / 2.0, ((n + 1.0) * PI / 2.0).min(5.0), |k| {
            k + (k / 5.0).asin() - (n + 1.0) * PI / 2.0
        })
    };
    let twins =
        |sign: f64| -bisect(1e-3, 9.0, |k| k - 2.0 * (1.0 + sign * (-2.0 * k).exp())).powi(2);
    let robin = |n: f64| bisect(n * PI, (n + 0.5) * PI, |k| k * k.sin() - 3.0 * k.cos()).powi(2);
    let loaded = |n: f64| bisect(n * PI + 1e-9, (n + 0.5) * PI, |k| k * k.sin() - k.cos()).powi(2);
    let layered = |n: f64| {
        bisect(n * PI / 1.5 + 0.5, (n + 1.0) * PI / 1.5 + 0.5, |k| {
            k.cos() * (k / 2.0).sin() + 2.0 * k.sin() * (k / 2.0).cos()
        })
    };
    vec![
        case("wedge", LINE, "", "potential = 'U*abs(X)'", 0.0, airy),
        case(
            "wedge in disguise",
            LINE,
            "",
            "potential = 'U*sqrt((X - 0.3)^2)'",
            0.0,
            airy,
        ),
        case(
            "square well",
            LINE,
            "",
            "potential = 'if(abs(X) < 1, 0, 25*U)'",
            0.0,
            levels(4, |n| well(n).powi(2)),
        ),
        case(
            "open square well",
            ["-2*L", "3*L"],
            "left = 'open'\nright = 'open'",
            "potential = 'if(abs(X) < 1, 0, 25*U)'",
            0.0,
            levels(4, |n| well(n).powi(2)),
        ),
        case(
            "square well by Robin ends",
            BOTH,
            "left = { robin = 'sqrt(25 - E/U)/L' }\nright = { robin = '-sqrt(25 - E/U)/L' }",
            "potential = 0",
            0.0,
            levels(4, |n| well(n).powi(2)),
        ),
        case(
            "δ well",
            LINE,
            "",
            "terms = [{ at = '7*L', formula = '-6*U*L' }]",
            0.0,
            [-9.0],
        ),
        case(
            "two δ wells",
            LINE,
            "",
            "terms = [{ at = '-L', formula = '-4*U*L' }, { at = 'L', formula = '-4*U*L' }]",
            0.0,
            [twins(1.0), twins(-1.0)],
        ),
        case(
            "surface state",
            HALF,
            "left = { robin = '-30/L' }",
            "potential = 0",
            0.0,
            [-900.0],
        ),
        case(
            "Robin box",
            UNIT,
            "left = 'neumann'\nright = { robin = '-3/L' }",
            "potential = 0",
            0.0,
            levels(5, robin),
        ),
        case(
            "loaded string",
            UNIT,
            "right = { robin = 'E/U/L' }",
            "potential = 0",
            0.0,
            levels(5, loaded),
        ),
        case(
            "two materials",
            BOTH,
            "stiffness = 'if(X < 0, 1, 4)'",
            "potential = 0",
            0.0,
            levels(3, |n| layered(n).powi(2)),
        ),
        case(
            "towering walls",
            LINE,
            "",
            "potential = 'if(0 < X < 1, 0, 1e30*U)'",
            0.0,
            levels(3, |n| (PI * (n + 1.0)).powi(2)),
        ),
        case(
            "coupled δ wells",
            LINE,
            "",
            "terms = [{ at = 0, formula = 'U*L', matrix = [[-4, 2], [2, -4]] }]",
            0.0,
            [-9.0, -1.0],
        ),
    ]
}

/// What is wrong with one run, if anything.
fn complaints(case: &Case, tolerance: f64, [length, energy]: [f64; 2]) -> Vec<String> {
    let (first, last) = (case.first, case.first + case.exact.len() - 1);
    let deck = format!(
        "tolerance = {tolerance:e}\n[parameters]\nL = {length:e}\nU = {energy:e}\n\
         [axis.z]\nrange = {:?}\nkinetic = 'U*L^2'\n{}\n[equation]\n{}\n\
         [bound]\nstates = [{first}, {last}]\n[output]\nwavefunctions = false",
        case.range, case.axis, case.equation
    );
    let run = attempt(&deck.replace('X', "(z/L)"), &[]);
    let context = format!("{}, tolerance {tolerance:e}, L = {length:e}", case.name);
    if run.exit.status != 0 || run.energies().len() != case.exact.len() {
        return vec![format!(
            "{context}: status {}\n{}",
            run.exit.status, run.exit.stderr
        )];
    }
    let results = run
        .energies()
        .into_iter()
        .zip(run.table("eigenvalues").column("error"));
    let complaint = |((found, estimate), exact): ((f64, f64), &f64)| {
        let (error, estimate) = ((found / energy - exact).abs(), estimate / energy);
        let rounding = 4.0 * f64::EPSILON * exact.abs();
        let sound =
            error <= tolerance * (exact.abs() + case.kinetic) && error <= 3.0 * estimate + rounding;
        (!sound).then(|| {
            format!("{context}: E = {exact} errs by {error:.1e}, estimated {estimate:.1e}")
        })
    };
    results
        .zip(&case.exact)
        .filter_map(complaint)
        .take(1)
        .collect()
}

fn check(cases: &[Case]) {
    let units = [[1.0, 1.0], [5.3e-11, 2.2e-18], [3e4, 7e5], [1e-15, 1.6e-13]];
    let mut all = Vec::new();
    for (index, case) in cases.iter().enumerate() {
        for (step, tolerance) in [1e-5, 1e-7, 1e-9, 1e-12].into_iter().enumerate() {
            all.extend(complaints(case, tolerance, units[(index + step) % 4]));
        }
    }
    assert!(all.is_empty(), "{}", all.join("\n"));
}

#[test]
fn smooth_problems() {
    check(&smooth_cases());
}

#[test]
fn singular_ends() {
    check(&singular_cases());
}

#[test]
fn jumps_contacts_and_robin_ends() {
    check(&piecewise_cases());
}
