//! Built-in functions for complex arguments, and for arguments or values beyond the range of floats.

use std::f64::consts::PI;

use errorfunctions::RealErrorFunctions;
use num_complex::Complex64;

use super::wide::{PLAIN_LOG, Wide, size};

const I: Complex64 = Complex64::I;

pub(super) fn sign(x: f64) -> f64 {
    if x == 0.0 { 0.0 } else { x.signum() }
}

/// NaN at the poles.
pub(super) fn gamma(x: f64) -> f64 {
    if x <= 0.0 && x == x.round() {
        f64::NAN
    } else {
        libm::tgamma(x)
    }
}

/// Γ′/Γ by reflection, the recurrence and Stirling's series; NaN at the poles.
pub(super) fn digamma(x: f64) -> f64 {
    if x <= 0.0 {
        let pole = if x == x.round() { f64::NAN } else { 0.0 };
        return digamma(1.0 - x) - PI / (PI * x.fract()).tan() + pole;
    }
    if x < 16.0 {
        return digamma(x + 1.0) - 1.0 / x;
    }
    // B₂ₖ/2k
    let terms = [
        1. / 12.,
        -1. / 120.,
        1. / 252.,
        -1. / 240.,
        1. / 132.,
        -691. / 32760.,
    ];
    x.ln() - 0.5 / x - terms.iter().rfold(0.0, |sum, term| (sum + term) / (x * x))
}

/// num-complex's own gives NaN far from the imaginary axis.
pub(super) fn tanh(z: Complex64) -> Complex64 {
    if z.re.abs() > 20.0 {
        Complex64::new(
            z.re.signum(),
            2.0 * (2.0 * z.im).sin() * (-2.0 * z.re.abs()).exp(),
        )
    } else {
        z.sinh() / z.cosh()
    }
}

pub(super) fn tan(z: Complex64) -> Complex64 {
    -I * tanh(I * z)
}

/// Kahan's form, which neither cancels nor overflows ("Branch cuts for complex elementary
/// functions").
pub(super) fn asin(z: Complex64) -> Complex64 {
    let (below, above) = roots_about_one(z);
    Complex64::new(
        z.re.atan2((below * above).re),
        libm::asinh((below.conj() * above).im),
    )
}

pub(super) fn acos(z: Complex64) -> Complex64 {
    let (below, above) = roots_about_one(z);
    Complex64::new(
        2.0 * below.re.atan2(above.re),
        libm::asinh((above.conj() * below).im),
    )
}

/// √(1 − z) and √(1 + z), with a real z taken from above the axis.
fn roots_about_one(z: Complex64) -> (Complex64, Complex64) {
    let below = super::wide::sqrt(1.0 - z.conj()).conj();
    (below, super::wide::sqrt(1.0 + z))
}

pub(super) fn asinh(z: Complex64) -> Complex64 {
    -I * asin(I * z)
}

pub(super) fn acosh(z: Complex64) -> Complex64 {
    acos(z) * if z.im < 0.0 { -I } else { I }
}

pub(super) fn atanh(z: Complex64) -> Complex64 {
    if z.re < 0.0 {
        return -atanh(z.conj() * -1.0).conj();
    }
    let re = (4.0 * z.re / (1.0 - z).norm_sqr()).ln_1p() / 4.0;
    let im = (2.0 * z.im + 0.0).atan2((1.0 - z.re) * (1.0 + z.re) - z.im * z.im) / 2.0;
    Complex64::new(re, im)
}

pub(super) fn atan(z: Complex64) -> Complex64 {
    -I * atanh(I * z)
}

/// Γ of any size.
pub(super) fn wide_gamma(z: Wide) -> Wide {
    let mut z = z.value();
    if z.im == 0.0 && (z.re.abs() < 170.0 || gamma(z.re).is_nan()) {
        return gamma(z.re).into();
    }
    if z.re < 0.5 {
        let sine = wide_sin((PI * z).into());
        return Wide::from(PI) / (sine * wide_gamma((1.0 - z).into()));
    }
    let mut factor = Wide::ONE;
    if z.im == 0.0 && z.re < 2000.0 {
        // A product keeps more digits than the exponential of a large logarithm.
        while z.re >= 170.0 {
            z -= 1.0;
            factor = factor * z.into();
        }
        return factor * gamma(z.re).into();
    }
    Wide::from(crate::special::ln_gamma(z)).exp()
}

pub(super) fn wide_cosh(z: Wide) -> Wide {
    match z.value() {
        value if value.re.abs() < PLAIN_LOG => value.cosh().into(),
        _ => (z.exp() + (-z).exp()) * 0.5.into(),
    }
}

pub(super) fn wide_sinh(z: Wide) -> Wide {
    match z.value() {
        value if size(value) < 1e-90 => z,
        value if value.re.abs() < PLAIN_LOG => value.sinh().into(),
        _ => (z.exp() - (-z).exp()) * 0.5.into(),
    }
}

pub(super) fn wide_sin(z: Wide) -> Wide {
    wide_sinh(z * I.into()) * (-I).into()
}

pub(super) fn wide_cos(z: Wide) -> Wide {
    wide_cosh(z * I.into())
}

pub(super) fn wide_expm1(x: Wide) -> Option<Wide> {
    (x.value().re > PLAIN_LOG).then(|| x.exp())
}

/// asinh and acosh of a huge real number: ±log(2|x|).
pub(super) fn wide_area(x: Wide, odd: bool) -> Option<Wide> {
    let applies = x.is_real() && size(x.value()) > 1e90 && (odd || !x.is_negative());
    applies.then(|| x.map(|z| (2.0 * z.norm()).into()).ln() * sign(x.direction().re).into())
}

pub(super) fn wide_erfc(x: Wide) -> Option<Wide> {
    let far = x.is_real() && x.value().re > 20.0;
    far.then(|| (-(x * x)).exp() * x.value().re.erfcx().into())
}

pub(super) fn wide_atan2(y: Wide, x: Wide) -> Wide {
    let length = (x * x + y * y).sqrt();
    let unit = if length.is_plain() { Wide::ONE } else { length };
    (y / unit).value().re.atan2((x / unit).value().re).into()
}
