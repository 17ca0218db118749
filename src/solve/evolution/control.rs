//! The length of automatic steps.
//!
//! Each step may spend a share of the tolerance that is left. Errors of single steps need not add
//! up: those of fast, faint components only blur a phase that is lost already. So the share is
//! widened by the ratio of the steps' errors to the growth of the whole error.

use serde::{Deserialize, Serialize};

/// The error of a step below which rounding hides it, relative to ‖Ψ‖.
const ROUNDING: f64 = 2e-15;
/// How much of the past steps each new one keeps in the sums.
const MEMORY: f64 = 0.9;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Control {
    /// The length to try next.
    pub length: f64,
    pub steps: usize,
    /// The largest error of the run so far.
    pub error: f64,
    /// Fading sums of the growth of `error`, and of the errors of the steps.
    growth: f64,
    spent: f64,
    /// Steps since the solution last changed abruptly.
    calm: f64,
    was_refused: bool,
}

impl Control {
    pub fn new(length: f64) -> Self {
        Self {
            length,
            ..Self::default()
        }
    }

    /// The error allowed in a step that takes these shares of the time left and of the whole time.
    pub fn allowance(&self, tolerance: f64, size: f64, [of_rest, of_all]: [f64; 2]) -> f64 {
        let share = ((0.6 * tolerance - self.error) * of_rest).max(0.05 * tolerance * of_all);
        let coherence = match self.spent > 0.0 {
            true => (self.growth / self.spent).clamp(tune("COH",1e-4), 1.0),
            false => 1.0,
        };
        // These sum to a fifth of the tolerance, and let a run start before the sums mean much.
        let advance = 0.2 * tolerance * 60.0 / (60.0 + self.calm).powi(2);
        (share / coherence).max(advance).min(tune("CAP",0.03) * tolerance).max(ROUNDING * size)
    }

    /// A pulse or a kick: what the errors did before says nothing about what they will do.
    pub fn forget(&mut self) {
        (self.growth, self.spent) = (0.0, 0.0);
        self.calm *= 0.9;
    }

    /// `excess` is the error of a step of this length over its allowance.
    pub fn refuse(&mut self, length: f64, excess: f64, order: usize) {
        // Far above the allowance, and where the solution is rough, the order does not show.
        let exponent = if self.was_refused { 4.0f64.min(order as f64) } else { 0.75 * order as f64 };
        self.length = length * (0.3 / excess).powf(exponent.recip()).clamp(0.2, 0.85);
        self.was_refused = true;
    }

    /// After a step of `length` with the error `local`, which left the run with the error `whole`.
    pub fn accept(&mut self, length: f64, [local, allowance]: [f64; 2], whole: f64, order: usize, laboured: bool) {
        self.growth = MEMORY * self.growth + (whole - self.error).max(0.0);
        self.spent = MEMORY * self.spent + local;
        self.calm += 1.0;
        let most = if self.was_refused || laboured { 1.0 } else { 3.0 };
        let aim = if order > 6 { tune("AIM",0.25) } else { 0.6 };
        let factor = (aim * allowance / local.max(f64::MIN_POSITIVE)).powf((order as f64).recip());
        let factor = factor.clamp(0.5, most);
        // An unchanged length keeps its factorisation, and a step cut short says little.
        let is_cut_short = length < 0.99 * self.length;
        if local > 0.7 * allowance && !is_cut_short || length * factor > 1.04 * self.length {
            self.length = length * factor;
        }
        self.was_refused = false;
    }
}
pub fn tune(name: &str, default: f64) -> f64 { std::env::var(name).map_or(default, |v| v.parse().unwrap()) }
