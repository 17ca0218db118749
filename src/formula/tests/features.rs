//! Breaks, landmarks and knots.

use std::f64::consts::{PI, SQRT_2};

use super::*;

const ALL: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

fn features(text: &str, range: [f64; 2]) -> Features {
    in_x(&Scope::default(), text)
        .unwrap()
        .features(0, range, &[])
}

#[track_caller]
fn assert_points(found: &[f64], wanted: &[f64], tolerance: f64, what: &str) {
    assert_eq!(found.len(), wanted.len(), "{what}: {found:?}");
    for (&found, &wanted) in found.iter().zip(wanted) {
        assert_close(found, wanted, tolerance, what);
    }
}

#[test]
fn linear_breaks_are_exact() {
    let cases: [(&str, [f64; 2], &[f64]); 10] = [
        ("if(x < 0.3, 1, 2)", ALL, &[0.3]),
        ("abs((x - 7.1)/0.37) + sign(x)", ALL, &[0.0, 7.1]),
        ("if(-1e-15 < x < 1e20, 1, 0)", ALL, &[-1e-15, 1e20]),
        ("max(x, 4 - x)", ALL, &[2.0]),
        (
            "abs(x) + abs(x - 5) + (x > 0.1*3) + (x < 0.3)",
            [0.0, 5.0],
            &[0.3],
        ),
        ("floor(x) + round(x)", [0.0, 2.0], &[0.5, 1.0, 1.5]),
        ("if(x > 0, abs(x + 5), 0)", ALL, &[0.0]),
        (
            "if(abs(x) < 3, mod(x, 2), 0)",
            ALL,
            &[-3.0, -2.0, 0.0, 2.0, 3.0],
        ),
        ("sqrt(x - 2) + 0i", ALL, &[2.0]),
        (
            "exp(-x^2)/sqrt(1 + x^2) + abs(x - i) + abs(exp(x*i))",
            ALL,
            &[],
        ),
    ];
    for (text, range, wanted) in cases {
        let found = features(text, range);
        assert_eq!(
            (&found.breaks[..], found.truncated),
            (wanted, false),
            "{text}"
        );
    }
}

#[test]
fn other_breaks_are_located_to_rounding() {
    let cases: [(&str, [f64; 2], &[f64]); 11] = [
        ("x^2 < 2", ALL, &[-SQRT_2, SQRT_2]),
        ("max(-1/x, -1e6)", [0.0, f64::INFINITY], &[1e-6]),
        ("abs(x - 1000) < 0.001", ALL, &[999.999, 1000.0, 1000.001]),
        ("(x - 1e6)^2 < 1e-4", ALL, &[1e6 - 0.01, 1e6 + 0.01]),
        ("x^2 - 2000*x + 999999 < 0", ALL, &[999.0, 1001.0]),
        ("abs(sin(x))", [-PI, 3.0 * PI], &[0.0, PI, 2.0 * PI]),
        (
            "if(abs(x) < 4, sign(sin(x)), 0)",
            ALL,
            &[-4.0, -PI, 0.0, PI, 4.0],
        ),
        ("mod(x, 1) < 0.999", [0.0, 2.0], &[0.999, 1.0, 1.999]),
        ("sqrt((x - 3)^2)", ALL, &[3.0]),
        ("min(sin(x), x)", [-1.0, 1.0], &[0.0]),
        ("floor(x^2)", [0.5, 1.9], &[1.0, SQRT_2, 3f64.sqrt()]),
    ];
    for (text, range, wanted) in cases {
        let found = features(text, range);
        assert_points(&found.breaks, wanted, 1e-13, text);
        assert!(!found.truncated, "{text}");
    }
    let roots: Vec<f64> = (1..=954).map(|n| f64::from(n) * PI).collect();
    assert_points(
        &features("sign(sin(x))", [0.0, 3000.0]).breaks,
        &roots,
        1e-15,
        "many",
    );
}

#[test]
fn endless_breaks_are_reported() {
    for text in ["floor(x)", "sign(sin(x))", "floor(x^2)", "mod(x, 1) < 0.5"] {
        assert!(features(text, ALL).truncated, "{text}");
    }
}

#[test]
fn landmarks_mark_narrow_peaks() {
    let cases: [(&str, &[f64]); 12] = [
        ("exp(-(x - 1000)^2)", &[1000.0]),
        ("1/(1 + exp((x - 6.3)/0.01))", &[6.3]),
        ("sech(50*x - 100) + 1/(x - 7)", &[2.0, 7.0]),
        ("1/(x - 5 - 0.01i)", &[5.0]),
        ("exp(-(x^2 - 400)^2)", &[20.0]),
        ("exp(-1e4*(log(x) - 3)^2)", &[3f64.exp()]),
        ("1/(x^2 - 600*x + 90000.01)", &[300.0]),
        ("sech(300*log(x/300))", &[300.0]),
        ("exp(-(x/3)^1000)", &[3.0]),
        ("x^900*exp(-3*x)", &[300.0]),
        ("exp(cos(x))", &[]),
        ("3*x - 2 + cos(x - 1)", &[]),
    ];
    for (text, wanted) in cases {
        assert_points(
            &features(text, [0.0, f64::INFINITY]).landmarks,
            wanted,
            1e-7,
            text,
        );
    }
}

#[test]
fn every_tooth_of_a_comb_is_found() {
    let found = features("cos(2*pi*x) > 1 - 1e-10", [0.5, 256.5]);
    assert_eq!(found.breaks.len(), 512);
    let found = features("sin(x)^2e7", [0.0, 1000.0 * PI]);
    let crests: Vec<f64> = (0..1000).map(|n| (f64::from(n) + 0.5) * PI).collect();
    assert_points(&found.landmarks, &crests, 1e-12, "crests");
    let widths = 1e-4..2e-3;
    assert!(found.peaks.iter().all(|peak| widths.contains(&peak.width)));
}

#[test]
fn other_variables_count_only_when_given() {
    let formula = parse("abs(x - 2*t) + abs(x - 1)*t + exp(-((x - 5)/t)^2) + (x^2 < t)");
    let program = Scope::default()
        .compile(&formula, &[Variable::real("t"), Variable::real("x")])
        .unwrap();
    let unknown = program.features(1, ALL, &[]);
    assert_eq!(unknown.breaks, [1.0]);
    assert!(unknown.landmarks.contains(&5.0));
    assert_eq!(
        program.features(1, ALL, &[(0, 4.0)]).breaks,
        [-2.0, 1.0, 2.0, 8.0]
    );
}

#[test]
fn tables_give_knots_and_continuations_give_breaks() {
    let scope = scope_with_table(Continuation::None, Continuation::Constant);
    let found = in_x(&scope, "curve(2*x)")
        .unwrap()
        .features(0, [2.0, 9.0], &[]);
    assert_eq!(
        (found.knots, found.breaks),
        (vec![2.5, 3.0, 3.5, 4.0], vec![4.0])
    );
    let found = in_x(&scope, "curve(x^2)")
        .unwrap()
        .features(0, [1.0, 2.1], &[]);
    assert_points(&found.knots, &[SQRT_2, 3f64.sqrt(), 2.0], 1e-15, "curved");
}
