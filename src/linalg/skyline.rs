//! LDLᵀ of several complex symmetric matrices at once, one in each lane, with a common skyline.
//!
//! Time steps solve with many shifts of one small-banded matrix, thousands of times over, where
//! the pivoting and the dense kernels of `Chain` cost more than the arithmetic. Nothing is pivoted
//! here, which is safe when the imaginary part of a matrix is definite.

use super::lanes::{Lanes, vectorised};

/// Which entries of a lower triangle are stored: each row from its first column to the diagonal.
#[derive(Clone, Default)]
pub struct Skyline {
    first: Vec<usize>,
    starts: Vec<usize>,
}

#[inline(always)]
fn dot<const L: usize, const W: usize>(left: &[Lanes<L, W>], right: &[Lanes<L, W>]) -> Lanes<L, W> {
    let mut sum = Lanes::ZERO;
    for (a, b) in left.iter().zip(right) {
        sum = sum.plus_product(a, b);
    }
    sum
}

impl Skyline {
    pub fn new(first: Vec<usize>) -> Self {
        let mut starts = vec![0];
        for (row, first) in first.iter().enumerate() {
            starts.push(starts[row] + row + 1 - first);
        }
        Self { first, starts }
    }

    pub fn rows(&self) -> usize {
        self.first.len()
    }

    pub fn entries(&self) -> usize {
        self.starts[self.rows()]
    }

    /// Where an entry of the lower triangle is stored, if it is.
    #[inline]
    pub fn index(&self, row: usize, col: usize) -> Option<usize> {
        (self.first[row] <= col && col <= row).then(|| self.starts[row] + col - self.first[row])
    }

    /// Overwrites the entries with L, and the diagonal with 1/D.
    pub fn factorise<const L: usize, const W: usize>(&self, entries: &mut [Lanes<L, W>]) {
        vectorised::<W, _>(
            #[inline(always)]
            || {
                for (row, &first) in self.first.iter().enumerate() {
                    let (done, rest) = entries.split_at_mut(self.starts[row]);
                    let (own, diagonal) = rest.split_at_mut(row - first);
                    for col in first + 1..row {
                        let from = first.max(self.first[col]);
                        let other = &done[self.starts[col] + from - self.first[col]..];
                        let sum = dot(&own[from - first..col - first], other);
                        own[col - first] -= sum;
                    }
                    let mut pivot = diagonal[0];
                    for (entry, end) in own.iter_mut().zip(&self.starts[first + 1..]) {
                        let multiplier = *entry * done[end - 1];
                        pivot = pivot.minus_product(entry, &multiplier);
                        *entry = multiplier;
                    }
                    diagonal[0] = pivot.reciprocal();
                }
            },
        );
    }

    /// Overwrites a right-hand side with the solution.
    pub fn solve<const L: usize, const W: usize>(
        &self,
        factors: &[Lanes<L, W>],
        vector: &mut [Lanes<L, W>],
    ) {
        vectorised::<W, _>(
            #[inline(always)]
            || {
                for (row, &first) in self.first.iter().enumerate() {
                    let mut value = vector[row];
                    for (earlier, multiplier) in
                        vector[first..row].iter().zip(&factors[self.starts[row]..])
                    {
                        value = value.minus_product(multiplier, earlier);
                    }
                    vector[row] = value;
                }
                for (value, end) in vector.iter_mut().zip(&self.starts[1..]) {
                    *value = *value * factors[end - 1];
                }
                for (row, &first) in self.first.iter().enumerate().rev() {
                    let (value, own) = (vector[row], &factors[self.starts[row]..]);
                    for (earlier, &multiplier) in vector[first..row].iter_mut().zip(own).rev() {
                        *earlier = earlier.minus_product(&multiplier, &value);
                    }
                }
            },
        );
    }
}
