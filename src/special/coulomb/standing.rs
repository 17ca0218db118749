//! The real Coulomb functions F and G.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4};

use num_complex::Complex64;

use super::equation::Equation;
use super::{asymptotic, fractions, hankel, taylor, wkb};
use crate::special::gamma::stirling_remainder;
use crate::special::{Scaled, coulomb_phase};

/// The regular and irregular Coulomb functions `[F, G]` of real order l ≥ −½, with F′G − FG′ = 1
/// and G + iF → exp(i(ρ − η ln 2ρ − lπ/2 + σ)).
///
/// The error is about 1e-13, relative to each function under the barrier and to √(F² + G²)
/// outside it, plus a few roundings of the exponent or phase where that is large. `None` unless
/// 1e-100 ≤ ρ ≤ 1e15 and l, |η| ≤ 1e9.
pub fn coulomb_fg(l: f64, eta: f64, rho: f64) -> Option<[Scaled<f64>; 2]> {
    let equation = Equation::new(l * (l + 1.0), l + 0.5, eta);
    if !(l >= -0.5 && rho > 0.0 && equation.is_in_range(rho)) {
        return None;
    }
    let wave = outgoing(&equation, l, rho)?;
    let (f, g) = (wave.map(|part| part.im), wave.map(|part| part.re));
    if rho >= equation.outer || f.value > 0.2 * g.value {
        return Some([f, g]);
    }
    // F has drowned in the rounding of G. Its shape and the Wronskian give it back.
    let logarithmic = regular_log_derivative(&equation, rho)?;
    let value = 1.0 / (logarithmic * g.value - g.slope);
    let f = Scaled {
        value,
        slope: logarithmic * value,
        exponent: -g.exponent,
    };
    Some([f, g])
}

/// G + iF, from the nearest point at or beyond ρ where an expansion converges.
fn outgoing(equation: &Equation<f64>, l: f64, rho: f64) -> Option<Scaled<Complex64>> {
    const MAX_STRIDES: usize = 2000;
    // e^(−ilπ/2), exact for integer l.
    let quarter_turns = (-Complex64::I).powu(l as u32 % 4) * Complex64::cis(-FRAC_PI_2 * l.fract());
    if let Some(wave) = hankel::outgoing(equation, rho) {
        return Some(wave.map(|part| part * quarter_turns));
    }
    let mut anchor = rho;
    for _ in 0..MAX_STRIDES {
        let far = || {
            let wave = asymptotic::outgoing(equation, anchor, 0.0)?;
            let phase = quarter_turns * Complex64::cis(coulomb_phase(l, equation.eta));
            Some(wave.map(|part| part * phase))
        };
        let wave = fractions::outgoing(equation, l, anchor)
            .or_else(far)
            .or_else(|| semiclassical(equation, anchor));
        if let Some(wave) = wave {
            return Some(taylor::carry(equation, wave, anchor, [rho])?.wave);
        }
        anchor *= 1.0 + 0.5 * equation.stride(anchor);
    }
    None
}

/// G + iF = √(ρ/s) exp(i(ζ + π/4 + δ)) A, continued above the turning point into the barrier.
///
/// The action ζ counts from the turning point, which cancels the large part of the Coulomb phase
/// analytically and leaves δ, the remainder of Stirling's formula.
fn semiclassical(equation: &Equation<f64>, rho: f64) -> Option<Scaled<Complex64>> {
    if !wkb::is_promising(equation, rho) {
        return None;
    }
    let (lambda, eta, d) = (equation.lambda, equation.eta, equation.half_gap);
    let s = equation.momentum_squared(rho).abs().sqrt();
    // Far out, the phase ρ is a factor of its own, so that it does not round away the rest.
    let (free_phase, excess) = if rho > equation.outer && s > 0.5 * rho {
        (rho, -(2.0 * eta * rho + lambda * lambda) / (s + rho))
    } else {
        (0.0, s)
    };
    let (momentum, power) = if rho > equation.outer {
        let angle = (lambda * s).atan2(eta * rho + lambda * lambda);
        let action = excess - eta * libm::asinh(s / d) - lambda * angle;
        (s.into(), Complex64::new(0.0, action + FRAC_PI_4))
    } else {
        let action = eta * s.atan2(rho - eta) + lambda * libm::asinh(lambda * s / (rho * d)) - s;
        (Complex64::new(0.0, s), action.into())
    };
    let envelope = wkb::envelope(equation, rho, momentum)?;
    let delta = stirling_remainder(Complex64::new(lambda, eta)).im;
    let factor = Complex64::from_polar((rho / s).sqrt(), delta) * Complex64::cis(free_phase);
    Some(envelope.map(|part| part * factor).times_exp(power))
}

/// F′/F under the barrier. Where the fraction does not serve, it is carried outward from where the
/// power series is good, or from so deep that any start has turned into F on arrival.
fn regular_log_derivative(equation: &Equation<f64>, rho: f64) -> Option<f64> {
    /// The admixture of G falls by e^(−2·action).
    const FORGETTING_ACTION: f64 = 19.0;
    if let Some([value, slope]) = fractions::regular(equation, rho) {
        return Some(slope / value);
    }
    let momentum = |rho| equation.momentum_squared(rho).abs().sqrt();
    let mut start = rho;
    let mut action = 0.0;
    let slope = loop {
        if let Some(slope) = series_log_derivative(equation, start) {
            break slope;
        }
        if action > FORGETTING_ACTION {
            break (momentum(start) + 0.5) / start;
        }
        let here = momentum(start);
        let stride = equation.stride(start).min(4.0 / here);
        start *= 1.0 - stride;
        action += stride * here.min(momentum(start));
    };
    let seed = Scaled {
        value: 1.0,
        slope,
        exponent: 0.0,
    };
    let regular = taylor::carry(equation, seed, start, [rho])?.wave;
    Some(regular.slope / regular.value)
}

/// F′/F from F ∝ ρ^(l+1) Σ cₙ with n(n + 2λ) cₙ = 2ηρ cₙ₋₁ − ρ² cₙ₋₂, where that hardly cancels.
fn series_log_derivative(equation: &Equation<f64>, rho: f64) -> Option<f64> {
    let (linear, quadratic) = (2.0 * equation.eta * rho, rho * rho);
    if linear.abs() + 0.5 * quadratic > 1.5 * (1.0 + 2.0 * equation.lambda) {
        return None;
    }
    let (mut older, mut term) = (0.0_f64, 1.0_f64);
    let (mut sum, mut moment, mut n) = (1.0, 0.0, 0.0);
    while older.abs() + term.abs() > 0.1 * f64::EPSILON {
        n += 1.0;
        let next = (linear * term - quadratic * older) / (n * (n + 2.0 * equation.lambda));
        (older, term) = (term, next);
        sum += term;
        moment += n * term;
    }
    Some((equation.lambda + 0.5 + moment / sum) / rho)
}
