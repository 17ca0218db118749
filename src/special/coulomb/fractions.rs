//! Steed's method: F′/F and the logarithmic derivative of G + iF as continued fractions, and the
//! Wronskian for the size.

use num_complex::Complex64;

use super::equation::Equation;
use crate::special::Scaled;

/// Below, the second fraction converges slowly; above, the first one does.
const RADII: std::ops::RangeInclusive<f64> = 6.0..=200.0;
/// Beyond, the terms of the first could overflow.
const MAX_ETA: f64 = 100.0;
const MAX_TERMS: u32 = 500;

/// G + iF, at moderate radii outside the barrier.
pub fn outgoing(equation: &Equation<f64>, l: f64, rho: f64) -> Option<Scaled<Complex64>> {
    if rho < equation.outer {
        return None;
    }
    let ([f, f_slope], rate) = (
        regular(equation, rho)?,
        outgoing_rate(l, equation.eta, rho)?,
    );
    let g = (f_slope - rate.re * f) / rate.im;
    let value = Complex64::new(g, f) / (rate.im * (f * f + g * g)).sqrt();
    Some(Scaled {
        value,
        slope: rate * value,
        exponent: 0.0,
    })
}

/// A positive multiple of F and F′. With Sₖ = k/ρ + η/k and Rₖ² = 1 + η²/k²,
/// F′/F = Sₗ₊₁ − Rₗ₊₁²/(Sₗ₊₁ + Sₗ₊₂ − Rₗ₊₂²/(Sₗ₊₂ + Sₗ₊₃ − …)).
pub fn regular(equation: &Equation<f64>, rho: f64) -> Option<[f64; 2]> {
    let (eta, mut k, inverse) = (equation.eta, equation.lambda + 0.5, rho.recip());
    if !RADII.contains(&rho) || eta.abs() > MAX_ETA {
        return None;
    }
    let mut ratio = eta / k;
    // The denominator and the numerator of the last two convergents, and their determinant.
    let (mut before, mut last, mut determinant) = ([0.0, 1.0], [1.0, k * inverse + ratio], 1.0);
    for _ in 0..MAX_TERMS {
        let (square, next_ratio) = (1.0 + ratio * ratio, eta / (k + 1.0));
        let sum = (2.0 * k + 1.0) * inverse + ratio + next_ratio;
        (before, last) = (
            last,
            [0, 1].map(|part| sum * last[part] - square * before[part]),
        );
        (k, ratio, determinant) = (k + 1.0, next_ratio, determinant * square);
        let size = |pair: [f64; 2]| pair[0].abs() + pair[1].abs();
        if determinant < 0.1 * f64::EPSILON * size(before) * size(last) {
            return Some(last.map(|part| part / size(last)));
        }
    }
    None
}

/// H′/H = i(1 − η/ρ) + (i/ρ)·ab/(2(ρ − η + i) + (a + 1)(b + 1)/(2(ρ − η + 2i) + …)),
/// with a = iη − l and b = iη + l + 1.
fn outgoing_rate(l: f64, eta: f64, rho: f64) -> Option<Complex64> {
    let top = |k: f64| Complex64::new(k - l, eta) * Complex64::new(k + l + 1.0, eta);
    let bottom = |k: f64| 2.0 * Complex64::new(rho - eta, k + 1.0);
    let mut ratio = bottom(0.0).inv();
    let mut change = top(0.0) * ratio;
    let mut sum = rho - eta + change;
    for k in (1..MAX_TERMS).map(f64::from) {
        if change.l1_norm() <= 0.1 * f64::EPSILON * sum.l1_norm() {
            return Some(Complex64::I * sum / rho);
        }
        let carried = top(k) * ratio;
        ratio = (bottom(k) + carried).inv();
        change *= -carried * ratio;
        sum += change;
    }
    None
}
