//! Matrices at many places, without the elements that are zero at all of them.

use std::collections::BTreeMap;

use num_complex::Complex64;

#[derive(Default)]
pub struct Sparse {
    /// The row and column of each element.
    pub pattern: Vec<[usize; 2]>,
    /// Element j of the pattern at place k is at `k·pattern.len() + j`.
    pub values: Vec<Complex64>,
}

impl Sparse {
    /// From whole N×N matrices, by columns.
    pub fn new(dense: &[Complex64], n: usize) -> Self {
        Self::select(dense, n * n, |k| [k % n, k / n])
    }

    /// Drops the elements of a pattern that are zero throughout.
    pub fn pruned(pattern: Vec<[usize; 2]>, values: Vec<Complex64>) -> Self {
        Self::select(&values, pattern.len().max(1), |k| pattern[k])
    }

    fn select(values: &[Complex64], width: usize, place: impl Fn(usize) -> [usize; 2]) -> Self {
        let mut used = vec![false; width];
        for matrix in values.chunks(width) {
            (used.iter_mut().zip(matrix))
                .for_each(|(used, &value)| *used |= value != Complex64::ZERO);
        }
        let kept: Vec<usize> = (0..width).filter(|&k| used[k]).collect();
        Self {
            pattern: kept.iter().map(|&k| place(k)).collect(),
            values: values
                .chunks(width)
                .flat_map(|matrix| kept.iter().map(|&k| matrix[k]))
                .collect(),
        }
    }

    #[inline(always)]
    pub fn at(&self, place: usize) -> impl Iterator<Item = (&[usize; 2], &Complex64)> {
        self.pattern
            .iter()
            .zip(&self.values[place * self.pattern.len()..])
    }

    /// The first place with an element that is not finite.
    pub fn infinite_place(&self) -> Option<usize> {
        let index = self.values.iter().position(|value| !value.is_finite())?;
        Some(index / self.pattern.len())
    }

    /// The values of another pattern, at each of so many places in turn.
    pub fn on(&self, pattern: &[[usize; 2]], places: usize) -> Vec<Complex64> {
        let own: BTreeMap<_, _> = self.pattern.iter().zip(0usize..).collect();
        let indices: Vec<_> = pattern.iter().map(|at| own.get(at).copied()).collect();
        let value = |place: usize, index: Option<usize>| {
            index.map_or(Complex64::ZERO, |j| self.values[place * own.len() + j])
        };
        let all = (0..places).flat_map(|place| indices.iter().map(move |&j| value(place, j)));
        all.collect()
    }

    /// The sum with matrices on a pattern that is not empty.
    pub fn plus(&self, pattern: &[[usize; 2]], values: &[Complex64]) -> Self {
        let places = values.len() / pattern.len();
        let mut union = [&self.pattern, pattern].concat();
        union.sort_unstable();
        union.dedup();
        let mut sums = self.on(&union, places);
        for (j, at) in pattern.iter().enumerate() {
            let index = union.partition_point(|other| other < at);
            for place in 0..places {
                sums[place * union.len() + index] += values[place * pattern.len() + j];
            }
        }
        Self {
            pattern: union,
            values: sums,
        }
    }
}
