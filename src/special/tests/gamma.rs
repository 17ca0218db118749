use std::f64::consts::PI;

use num_complex::{Complex64, c64};

use super::rows;
use crate::special::{coulomb_phase, ln_gamma};

#[test]
fn logarithm_matches_mpmath() {
    for [x, y, re, im] in rows(include_str!("ln_gamma.txt")) {
        let (found, expected) = (ln_gamma(c64(x, y)), c64(re, im));
        let error = (found - expected).norm() / expected.norm().max(10.0);
        assert!(error < 1e-15, "{x} {y}: {found}");
    }
}

#[test]
fn logarithm_stays_on_one_branch() {
    for i in -60..60 {
        for y in [1e-3, 0.5, 3.0, 7.7, -2.0, -40.0] {
            let z = c64(0.37 * f64::from(i), y);
            assert!(
                (ln_gamma(z + 1.0) - ln_gamma(z) - z.ln()).norm() < 1e-12,
                "{z}"
            );
        }
    }
}

#[test]
fn gamma_has_its_known_values_and_poles() {
    let gamma = |z| ln_gamma(z).exp();
    assert!((gamma(c64(5.0, 0.0)) - 24.0).norm() < 1e-13);
    assert!((gamma(c64(0.5, 2.0)).norm_sqr() * (2.0 * PI).cosh() / PI - 1.0).abs() < 1e-14);
    assert!(!gamma(Complex64::ZERO).is_finite());
    assert_eq!(ln_gamma(c64(-3.0, 0.0)).re, f64::INFINITY);
}

#[test]
fn coulomb_phase_climbs_by_arctangents() {
    for eta in [-300.0, -1.0, 0.0, 0.02, 9.0] {
        let step = coulomb_phase(3.0, eta) - coulomb_phase(2.0, eta);
        assert!((step - (eta / 3.0).atan()).abs() < 1e-14 * eta.abs().max(1.0));
    }
}
