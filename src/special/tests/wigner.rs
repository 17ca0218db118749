use super::rows;
use crate::special::{clebsch_gordan, wigner_3j, wigner_6j};

/// first, first + 1, …, last.
fn ladder(first: f64, last: f64) -> impl Iterator<Item = f64> {
    (0..=(last - first) as u32).map(move |n| first + f64::from(n))
}

#[test]
fn symbols_match_racahs_exact_sums() {
    for row @ [a, b, c, d, e, f, exact] in rows(include_str!("three_j.txt")) {
        assert!(
            (wigner_3j(a, b, c, d, e, f) / exact - 1.0).abs() < 1e-13,
            "{row:?}"
        );
    }
    for row @ [a, b, c, d, e, f, exact] in rows(include_str!("six_j.txt")) {
        assert!(
            (wigner_6j(a, b, c, d, e, f) / exact - 1.0).abs() < 1e-13,
            "{row:?}"
        );
    }
}

#[test]
fn clebsch_gordan_coefficients_are_orthonormal() {
    for (j1, j2, j, m) in [(1.0, 1.5, 1.5, 0.5), (200.0, 150.5, 120.5, -30.5)] {
        for (other, expected) in [(j, 1.0), (j + 1.0, 0.0), (j - 1.0, 0.0)] {
            let coefficient = |m1, j| clebsch_gordan(j1, m1, j2, m - m1, j, m);
            let products = ladder(-j1, j1).map(|m1| coefficient(m1, j) * coefficient(m1, other));
            assert!((products.sum::<f64>() - expected).abs() < 1e-13);
        }
    }
}

#[test]
fn the_singlet_has_condon_and_shortleys_sign() {
    for m in [0.5, -0.5] {
        assert!((clebsch_gordan(0.5, m, 0.5, -m, 0.0, 0.0) - m * 2f64.sqrt()).abs() < 1e-15);
    }
}

#[test]
fn six_j_symbols_are_orthonormal() {
    for (a, b, c, d, p) in [
        (1.0, 1.5, 2.0, 2.5, 2.5),
        (150.0, 200.5, 180.0, 120.5, 99.5),
    ] {
        for (q, expected) in [(p, 1.0), (p + 1.0, 0.0)] {
            let symbol = |x, p| wigner_6j(a, b, x, c, d, p);
            let products =
                ladder(0.5, a + b).map(|x| (2.0 * x + 1.0) * symbol(x, p) * symbol(x, q));
            assert!(((2.0 * p + 1.0) * products.sum::<f64>() - expected).abs() < 1e-13);
        }
    }
}

#[test]
fn selection_rules_give_zero_and_bad_arguments_nan() {
    assert_eq!(wigner_3j(1.0, 1.0, 1.0, 0.0, 0.0, 0.0), 0.0);
    assert_eq!(wigner_3j(1.0, 1.0, 3.0, 0.0, 0.0, 0.0), 0.0);
    assert_eq!(wigner_3j(1.0, 1.0, 2.0, 1.0, 0.0, 0.0), 0.0);
    assert_eq!(wigner_3j(1.0, 1.0, 2.0, 0.5, -0.5, 0.0), 0.0);
    assert_eq!(wigner_3j(-1.0, 1.0, 0.0, 0.0, 0.0, 0.0), 0.0);
    assert_eq!(wigner_6j(0.5, 0.5, 0.5, 0.5, 0.5, 0.5), 0.0);
    for bad in [0.3, 1e18, f64::INFINITY, f64::NAN] {
        assert!(wigner_3j(bad, 1.0, 1.0, 0.0, 0.0, 0.0).is_nan());
        assert!(wigner_6j(1.0, 1.0, 1.0, 1.0, bad, 1.0).is_nan());
        assert!(clebsch_gordan(1.0, 0.0, 1.0, 0.0, bad, 0.0).is_nan());
    }
}
