//! Multiplying a line by exp(iφ) in vector instructions, where the system's sine would take
//! several times as long as the transforms.

use std::f64::consts::{FRAC_2_PI, FRAC_PI_2};

use num_complex::Complex64;

use crate::linalg::{vectorised, widest};

/// Adding it rounds to a whole number, which then stands in the lowest bits.
const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;
/// Taylor's series in a², which reach rounding for |a| ≤ π/4.
const COSINE: [f64; 9] = series(0);
const SINE: [f64; 9] = series(1);

const fn series(first_power: usize) -> [f64; 9] {
    let (mut terms, mut k) = ([1.0; 9], 1);
    while k < terms.len() {
        let power = 2 * k + first_power;
        terms[k] = -terms[k - 1] / (power * (power - 1)) as f64;
        k += 1;
    }
    terms
}

#[inline(always)]
fn polynomial<const W: usize>(terms: &[f64; 9], x: f64) -> f64 {
    let step = |sum: f64, term: f64| match W {
        1 => sum * x + term,
        _ => sum.mul_add(x, term),
    };
    let [a, b, c, d, e, f, g, h, i] = *terms;
    let high = step(step(step(step(i, h), g), f), e);
    step(step(step(step(high, d), c), b), a)
}

/// The phase is as exact as its last bit.
#[inline(always)]
fn cis<const W: usize>(phase: f64) -> Complex64 {
    let quarters = phase * FRAC_2_PI;
    let rounded = quarters + ROUNDER;
    let (whole, a) = (
        rounded.to_bits(),
        (quarters - (rounded - ROUNDER)) * FRAC_PI_2,
    );
    let cos = polynomial::<W>(&COSINE, a * a).to_bits();
    let sin = (a * polynomial::<W>(&SINE, a * a)).to_bits();
    let swap = (cos ^ sin) & (whole & 1).wrapping_neg();
    Complex64::new(
        f64::from_bits(cos ^ swap ^ ((whole.wrapping_add(1) & 2) << 62)),
        f64::from_bits(sin ^ swap ^ ((whole & 2) << 62)),
    )
}

/// Runs a block with the constant `W` at the widest that the processor has, up to 4.
macro_rules! in_vectors {
    ($body:block) => {
        if widest() > 1 {
            const W: usize = 4;
            vectorised::<W, _>(
                #[inline(always)]
                || $body,
            )
        } else {
            const W: usize = 1;
            vectorised::<W, _>(|| $body)
        }
    };
}

/// Multiplies by `gain`·exp(i·phase).
pub fn turn(line: &mut [Complex64], phases: &[f64], gain: f64) {
    in_vectors!({
        for (value, &phase) in line.iter_mut().zip(phases) {
            *value *= cis::<W>(phase) * gain;
        }
    })
}

pub fn multiply(line: &mut [Complex64], factors: &[Complex64]) {
    in_vectors!({
        for (value, factor) in line.iter_mut().zip(factors) {
            *value *= factor;
        }
    })
}

/// c₀ + c₁u + c₂u² at each u.
pub fn parabola(values: &mut [f64], [c0, c1, c2]: [f64; 3], points: &[f64]) {
    in_vectors!({
        for (value, u) in values.iter_mut().zip(points) {
            *value = c0 + u * (c1 + u * c2);
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn phases_agree_with_the_system() {
        let phases: Vec<f64> = (-2000..2000).map(|k| 0.0137 * f64::from(k)).collect();
        let mut line = vec![Complex64::ONE; phases.len()];
        turn(&mut line, &phases, 1.0);
        for (value, &phase) in line.iter().zip(&phases) {
            let allowed = 2.0 * f64::EPSILON * (1.0 + phase.abs());
            assert!((value - Complex64::cis(phase)).norm() < allowed);
            assert!((cis::<1>(phase) - Complex64::cis(phase)).norm() < allowed);
        }
    }
}
