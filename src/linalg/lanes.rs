//! Several complex numbers that go through the same arithmetic, laid out for vector instructions.

use std::ops::{Add, AddAssign, Mul, Sub, SubAssign};

use num_complex::Complex64;

#[derive(Clone, Copy, Debug)]
#[repr(C, align(64))]
pub struct Lanes<const L: usize> {
    pub re: [f64; L],
    pub im: [f64; L],
}

/// Runs `work` with the widest vector instructions of this processor. They reach only code that is
/// inlined, so mark the closure `#[inline(always)]`. The digits are the same with any of them.
#[inline(always)]
pub fn vectorised<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "avx512f")]
        fn widest<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        #[target_feature(enable = "avx2")]
        fn wide<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        if is_x86_feature_detected!("avx512f") {
            // SAFETY: the processor has the instructions.
            return unsafe { widest(work) };
        }
        if is_x86_feature_detected!("avx2") {
            // SAFETY: as above.
            return unsafe { wide(work) };
        }
    }
    work()
}

impl<const L: usize> Lanes<L> {
    pub const ZERO: Self = Self {
        re: [0.0; L],
        im: [0.0; L],
    };

    #[inline(always)]
    fn parts(part: impl Fn(usize) -> (f64, f64)) -> Self {
        let mut result = Self::ZERO;
        let mut lane = 0;
        while lane < L {
            (result.re[lane], result.im[lane]) = part(lane);
            lane += 1;
        }
        result
    }

    #[inline(always)]
    pub fn splat(value: Complex64) -> Self {
        Self {
            re: [value.re; L],
            im: [value.im; L],
        }
    }

    /// The lanes past the last of `values` are zero.
    pub fn collect(values: impl IntoIterator<Item = Complex64>) -> Self {
        let mut result = Self::ZERO;
        for (lane, value) in values.into_iter().enumerate() {
            result.set(lane, value);
        }
        result
    }

    #[inline(always)]
    pub fn get(&self, lane: usize) -> Complex64 {
        Complex64::new(self.re[lane], self.im[lane])
    }

    #[inline(always)]
    pub fn set(&mut self, lane: usize, value: Complex64) {
        (self.re[lane], self.im[lane]) = (value.re, value.im);
    }

    #[inline(always)]
    pub fn sum(&self) -> Complex64 {
        Complex64::new(self.re.iter().sum(), self.im.iter().sum())
    }

    #[inline(always)]
    pub fn conj(self) -> Self {
        Self::parts(|k| (self.re[k], -self.im[k]))
    }

    #[inline(always)]
    pub fn reciprocal(self) -> Self {
        Self::parts(|k| {
            let scale = 1.0 / (self.re[k] * self.re[k] + self.im[k] * self.im[k]);
            (self.re[k] * scale, -self.im[k] * scale)
        })
    }

    /// The squares of both parts, whose sum is the squared modulus.
    #[inline(always)]
    pub fn squares(self) -> Self {
        Self::parts(|k| (self.re[k] * self.re[k], self.im[k] * self.im[k]))
    }

    /// The product with a real number for each lane.
    #[inline(always)]
    pub fn weighted(self, weights: &[f64; L]) -> Self {
        Self::parts(|k| (self.re[k] * weights[k], self.im[k] * weights[k]))
    }

    /// A complex number times a real one for each lane.
    #[inline(always)]
    pub fn spread(value: Complex64, weights: &[f64; L]) -> Self {
        Self::parts(|k| (value.re * weights[k], value.im * weights[k]))
    }

    /// The product of a matrix, given by its columns, with the lanes as a vector.
    #[inline(always)]
    pub fn mixed(&self, columns: &[Self]) -> Self {
        let mut sum = Self::ZERO;
        for (column, (&re, &im)) in columns.iter().zip(self.re.iter().zip(&self.im)) {
            sum += *column * Complex64::new(re, im);
        }
        sum
    }

    /// The same for a real matrix.
    #[inline(always)]
    pub fn mixed_real(&self, columns: &[[f64; L]]) -> Self {
        let mut sum = Self::ZERO;
        for (column, (&re, &im)) in columns.iter().zip(self.re.iter().zip(&self.im)) {
            sum += Self::spread(Complex64::new(re, im), column);
        }
        sum
    }
}

impl<const L: usize> Add for Lanes<L> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self::parts(|k| (self.re[k] + other.re[k], self.im[k] + other.im[k]))
    }
}

impl<const L: usize> Sub for Lanes<L> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self::parts(|k| (self.re[k] - other.re[k], self.im[k] - other.im[k]))
    }
}

impl<const L: usize> Mul for Lanes<L> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self::parts(|k| {
            (
                self.re[k] * other.re[k] - self.im[k] * other.im[k],
                self.re[k] * other.im[k] + self.im[k] * other.re[k],
            )
        })
    }
}

impl<const L: usize> Mul<Complex64> for Lanes<L> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: Complex64) -> Self {
        self * Self::splat(factor)
    }
}

impl<const L: usize> Mul<f64> for Lanes<L> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: f64) -> Self {
        Self::parts(|k| (self.re[k] * factor, self.im[k] * factor))
    }
}

impl<const L: usize> AddAssign for Lanes<L> {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl<const L: usize> SubAssign for Lanes<L> {
    #[inline(always)]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}
