//! The gamma function of a complex argument.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

/// ½ ln 2π.
const HALF_LN_TAU: f64 = 0.918_938_533_204_672_8;

/// From this modulus on, Stirling's series reaches rounding level in the right half plane.
const STIRLING_RADIUS: f64 = 8.0;

/// ln Γ(z), real on the positive axis and continuous off the negative axis.
///
/// On the negative axis the sign of the imaginary zero picks the side. The real part is +∞ at
/// the poles. The error is a few roundings of max(10, |z ln z|).
pub fn ln_gamma(z: Complex64) -> Complex64 {
    if z.im.is_sign_negative() {
        return ln_gamma(z.conj()).conj();
    }
    if z.re < 0.0 {
        // Γ(z) Γ(1−z) = π / sin πz with sin πz = (i/2) e^(−iπz) (1 − e^(2πiz)). The last factor
        // stays in the right half plane, so its principal logarithm is continuous.
        let (x, y) = (PI * (z.re - z.re.round()), PI * z.im);
        let decay = (-2.0 * y).exp();
        let factor = Complex64::new(
            2.0 * decay * x.sin().powi(2) - (-2.0 * y).exp_m1(),
            -decay * (2.0 * x).sin(),
        );
        return Complex64::new(TAU.ln() - y, PI * (z.re - 0.5)) - factor.ln() - ln_gamma(1.0 - z);
    }
    if z.im == 0.0 {
        return libm::lgamma(z.re).into();
    }
    // Γ(z) = Γ(z+n) / (z (z+1) … (z+n−1)). Every factor turns the product anticlockwise by less
    // than π, so it has crossed the cut of the logarithm whenever it drops below the real axis.
    let mut w = z - 0.5;
    let mut product = Complex64::ONE;
    let mut shift = 0.0;
    let mut turns = 0.0;
    while w.norm_sqr() < STIRLING_RADIUS.powi(2) {
        let next = product * (z + shift);
        if product.im >= 0.0 && next.im < 0.0 {
            turns += 1.0;
        }
        product = next;
        shift += 1.0;
        w = z + (shift - 0.5);
    }
    stirling_leading(w) + stirling_series(w) - product.ln() - Complex64::new(0.0, TAU * turns)
}

/// The Coulomb phase σ = arg Γ(l + 1 + iη), continuous in η and zero at η = 0, for l > −1.
pub fn coulomb_phase(l: f64, eta: f64) -> f64 {
    ln_gamma(Complex64::new(l + 1.0, eta)).im
}

/// ln Γ(w + ½) − (w ln w − w + ½ ln 2π) for Re w ≥ 0, without cancellation at large w.
pub(super) fn stirling_remainder(w: Complex64) -> Complex64 {
    if w.norm_sqr() < STIRLING_RADIUS.powi(2) {
        ln_gamma(w + 0.5) - stirling_leading(w)
    } else {
        stirling_series(w)
    }
}

fn stirling_leading(w: Complex64) -> Complex64 {
    w * (w.ln() - 1.0) + HALF_LN_TAU
}

/// Σ B₂ₖ(½) / (2k (2k−1) w^(2k−1)), where B₂ₖ(½) = (2^(1−2k) − 1) B₂ₖ.
fn stirling_series(w: Complex64) -> Complex64 {
    const COEFFICIENTS: [f64; 9] = [
        -1.0 / 24.0,
        7.0 / 2880.0,
        -31.0 / 40320.0,
        127.0 / 215_040.0,
        -511.0 / 608_256.0,
        1_414_477.0 / 738_017_280.0,
        -8191.0 / 1_277_952.0,
        118_518_239.0 / 4_010_803_200.0,
        -5_749_691_557.0 / 32_006_209_536.0,
    ];
    let inverse = w.finv();
    let square = inverse * inverse;
    let highest_first = COEFFICIENTS.iter().rev();
    inverse * highest_first.fold(Complex64::ZERO, |sum, c| sum * square + c)
}
