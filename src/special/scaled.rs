//! A solution and its derivative, with their common size held apart.

use num_complex::Complex64;

/// u = `value`·e^`exponent` and du/dρ = `slope`·e^`exponent`.
///
/// The split is arbitrary and may jump between neighbouring arguments: only the products and the
/// ratio `slope / value` are smooth.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scaled<T> {
    /// u·e^(−exponent).
    pub value: T,
    /// (du/dρ)·e^(−exponent).
    pub slope: T,
    /// The natural logarithm of the factor taken out of both.
    pub exponent: f64,
}

impl<T> Scaled<T> {
    /// Applies a linear map to the value and the slope.
    pub(super) fn map<U>(self, linear: impl Fn(T) -> U) -> Scaled<U> {
        Scaled {
            value: linear(self.value),
            slope: linear(self.slope),
            exponent: self.exponent,
        }
    }
}

impl Scaled<Complex64> {
    /// Multiplies by e^`power`.
    pub(super) fn times_exp(mut self, power: Complex64) -> Self {
        let phase = Complex64::cis(power.im);
        self.exponent += power.re;
        self.map(|part| part * phase)
    }
}
