//! The even and the odd solution of y″ = (Z + Δ(δ))y on −1 ≤ δ ≤ 1, for every Z at once.
//!
//! Each is Σ Cₘ(δ)·δ²ᵐ⁺¹·ηₘ(Zδ²), with η₋₁(Zδ²) added to the even one. C₀ is ½∫Δ or 1, and
//! 2δ·Cₘ′ + 2m·Cₘ = Δ·Cₘ₋₁ − Cₘ₋₁″ gives the other polynomials.

use super::eta::{MOST_TERMS, RATIOS};
use crate::linalg::lanes::Eight;

/// Zeros are counted rightly while the Legendre coefficients of Δ add up to no more than this.
pub const MOST_PERTURBATION: f64 = 5.0;
/// The most powers of δ.
const POWERS: usize = 2 * MOST_TERMS - 2;

pub struct Sector {
    /// Half the length.
    pub(super) half: f64,
    /// Z = mass·(reference − E)
    pub(super) mass: f64,
    pub(super) reference: f64,
    /// For each η, and for δ = −1 and 1: its factor in the even solution, its slope, the odd one, its slope.
    pub(super) terms: Vec<[[f64; 4]; 2]>,
}

/// The coefficients of the powers of δ in a Legendre series less its mean, by Clenshaw's rule.
fn perturbation(series: &[f64], mass: f64) -> Vec<f64> {
    let (mut sum, mut before) = (vec![0.0; series.len()], vec![0.0; series.len()]);
    for (n, &coefficient) in series.iter().enumerate().rev() {
        let rising = (2 * n + 1) as f64 / (n + 1) as f64;
        let falling = (n + 1) as f64 / (n + 2) as f64;
        for (power, lower) in before[1..].iter_mut().zip(&sum) {
            *power = rising * lower - falling * *power;
        }
        before[0] = if n == 0 { 0.0 } else { mass * coefficient } - falling * before[0];
        std::mem::swap(&mut sum, &mut before);
    }
    sum
}

/// How many powers of δ the solutions need, from a majorant of their Taylor series at Z = 0.
fn powers(perturbation: &[f64], allowance: f64) -> usize {
    let mut terms = [1.0; POWERS];
    for k in 2..POWERS {
        let pairs = terms[..k - 1].iter().rev().zip(perturbation);
        terms[k] = pairs.map(|(term, c)| term * c.abs()).sum::<f64>() / (k * (k - 1)) as f64;
        if k > perturbation.len() + 1 && k as f64 * (terms[k] + terms[k - 1]) < allowance {
            return k;
        }
    }
    POWERS
}

impl Sector {
    /// `series` is the Legendre series of V. Terms below `allowance` are dropped.
    pub fn new(series: &[f64], half: f64, slowness: f64, allowance: f64) -> Self {
        let mass = slowness * half * half;
        let perturbation = perturbation(series, mass);
        let mut count = powers(&perturbation, allowance);
        // For each power, its coefficient in Cₘ of the even and of the odd solution.
        let (mut own, mut next) = ([[0.0; 2]; POWERS + 1], [[0.0; 2]; POWERS + 1]);
        own[0][1] = 1.0;
        for (power, coefficient) in perturbation.iter().enumerate() {
            own[power + 1][0] = coefficient / (2 * power + 2) as f64;
        }
        let mut terms = Vec::with_capacity(count / 2 + 2);
        terms.push([[1.0, 0.0, 0.0, 0.0]; 2]);
        for m in 0..count.div_ceil(2) {
            // The sums of the even and of the odd powers, and the same for δ·Cₘ′.
            let (mut sums, mut slopes) = ([[0.0; 2]; 2], [[0.0; 2]; 2]);
            for (power, pair) in own[..count].iter().enumerate() {
                for kind in 0..2 {
                    sums[power % 2][kind] += pair[kind];
                    slopes[power % 2][kind] += power as f64 * pair[kind];
                }
            }
            let mut term = [[0.0; 4]; 2];
            for (side, sign) in [-1.0, 1.0].into_iter().enumerate() {
                for kind in 0..2 {
                    let value = sums[0][kind] + sign * sums[1][kind];
                    terms[m][side][2 * kind + 1] += value;
                    term[side][2 * kind] = sign * value;
                    term[side][2 * kind + 1] = slopes[0][kind] + sign * slopes[1][kind];
                }
            }
            terms.push(term);
            count = count.saturating_sub(2);
            for (power, next) in next[..count].iter_mut().enumerate() {
                let mut source = own[power + 2].map(|c| -(((power + 2) * (power + 1)) as f64) * c);
                for (pair, c) in own[..=power].iter().rev().zip(&perturbation) {
                    source = [source[0] + c * pair[0], source[1] + c * pair[1]];
                }
                let share = ((2 * (m + 1 + power)) as f64).recip();
                *next = [source[0] * share, source[1] * share];
            }
            std::mem::swap(&mut own, &mut next);
        }
        // No η exceeds its value at Z = 0, relative to the solutions.
        let matters = |place: &usize| {
            let mut factors = terms[*place].as_flattened().iter();
            factors.any(|factor| factor.abs() * RATIOS[*place][0] > allowance)
        };
        terms.truncate((2..terms.len()).rfind(matters).map_or(2, |last| last + 1));
        Self {
            reference: series[0],
            half,
            mass,
            terms,
        }
    }

    /// As `terms`, summed.
    #[inline(always)]
    pub(super) fn solutions<const W: usize>(&self, z: Eight, etas: &[Eight]) -> [[Eight; 4]; 2] {
        let mut solutions = [[Eight::ZERO; 4]; 2];
        for (side, sums) in solutions.iter_mut().enumerate() {
            for (term, eta) in self.terms.iter().zip(etas).rev() {
                for (sum, &factor) in sums.iter_mut().zip(&term[side]) {
                    *sum = eta.mul_add::<W>(Eight::splat(factor), *sum);
                }
            }
            let sign = 2.0 * side as f64 - 1.0;
            sums[1] = etas[1].mul_add::<W>(z.scaled::<W>(sign), sums[1]);
        }
        solutions
    }
}
