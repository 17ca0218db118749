//! The two kinds of number that the solvers work in.

use std::fmt::Debug;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, Mul, MulAssign, Neg, Sub, SubAssign};

use num_complex::Complex64;

use super::dense::Kernels;

pub trait Scalar:
    Kernels
    + Copy
    + Debug
    + PartialEq
    + Send
    + Sync
    + From<f64>
    + Into<Complex64>
    + Sum
    + Neg<Output = Self>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Mul<f64, Output = Self>
    + AddAssign
    + SubAssign
    + MulAssign
    + 'static
{
    const ZERO: Self;
    const ONE: Self;
    const IS_COMPLEX: bool;

    /// A real scalar drops the imaginary part.
    fn from_complex(value: Complex64) -> Self;

    fn real(self) -> f64;

    fn conjugate(self) -> Self;

    fn square_modulus(self) -> f64;

    /// |re| + |im|: a cheap size that cannot overflow.
    fn size(self) -> f64;

    fn reciprocal(self) -> Self;
}

impl Scalar for f64 {
    const ZERO: Self = 0.0;
    const ONE: Self = 1.0;
    const IS_COMPLEX: bool = false;

    fn from_complex(value: Complex64) -> Self {
        value.re
    }

    fn real(self) -> f64 {
        self
    }

    fn conjugate(self) -> Self {
        self
    }

    fn square_modulus(self) -> f64 {
        self * self
    }

    fn size(self) -> f64 {
        self.abs()
    }

    fn reciprocal(self) -> Self {
        1.0 / self
    }
}

impl Scalar for Complex64 {
    const ZERO: Self = Complex64::new(0.0, 0.0);
    const ONE: Self = Complex64::new(1.0, 0.0);
    const IS_COMPLEX: bool = true;

    fn from_complex(value: Complex64) -> Self {
        value
    }

    fn real(self) -> f64 {
        self.re
    }

    fn conjugate(self) -> Self {
        self.conj()
    }

    fn square_modulus(self) -> f64 {
        self.norm_sqr()
    }

    fn size(self) -> f64 {
        self.re.abs() + self.im.abs()
    }

    fn reciprocal(self) -> Self {
        // Scaled, because the square of a small pivot underflows.
        let scale = 1.0 / self.size();
        let unit = self * scale;
        unit.conj() * (scale / unit.norm_sqr())
    }
}
