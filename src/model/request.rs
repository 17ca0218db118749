//! The questions that a deck asks of its equation.

use num_complex::Complex64;

/// Which bound states are wanted. States count from 1, by ascending real part of the energy.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Selection {
    /// `first` to `last`, both included.
    Indices {
        first: usize,
        last: usize,
    },
    Below(f64),
    /// The `count` states nearest to `energy`.
    Near {
        energy: Complex64,
        count: usize,
    },
}
