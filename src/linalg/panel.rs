//! LDLᵀ of small dense complex symmetric matrices, one in each lane, that leaves their last unknowns standing.
//!
//! As in `Skyline` nothing is pivoted. Call these functions where they are `vectorised`.

use super::lanes::Lanes;

/// The shape of a lower triangle that is stored by columns.
#[derive(Clone, Copy, Default)]
pub struct Panel {
    /// The unknowns that are eliminated. Those of the border follow.
    pub inner: usize,
    pub size: usize,
}

impl Panel {
    #[inline(always)]
    pub fn entries(self) -> usize {
        self.size * (self.size + 1) / 2
    }

    /// Where an entry on or below the diagonal is stored.
    #[inline(always)]
    pub fn index(self, row: usize, col: usize) -> usize {
        col * (2 * self.size - col - 1) / 2 + row
    }

    /// Overwrites the inner columns with L·D below 1/D, and the rest with the Schur complement.
    #[inline(always)]
    pub fn factorise<const L: usize, const W: usize>(self, entries: &mut [Lanes<L, W>]) {
        let mut rest = entries;
        // Two pivots at a time halve the loads and stores of the columns that follow.
        for col in (0..self.inner).step_by(2) {
            let (first, later) = rest.split_at_mut(self.size - col);
            first[0] = first[0].reciprocal();
            if col + 1 == self.inner {
                return update(later, first);
            }
            let (second, later) = later.split_at_mut(first.len() - 1);
            let share = first[1] * first[0];
            for (entry, above) in second.iter_mut().zip(&first[1..]) {
                *entry = entry.minus_product(above, &share);
            }
            second[0] = second[0].reciprocal();
            let (inverses, mut targets) = ([first[0], second[0]], &mut *later);
            for row in 1..second.len() {
                let (first, second) = (&first[row + 1..], &second[row..]);
                let shares = [first[0] * inverses[0], second[0] * inverses[1]];
                let own;
                (own, targets) = targets.split_at_mut(second.len());
                for ((entry, first), second) in own.iter_mut().zip(first).zip(second) {
                    *entry =
                        (entry.minus_product(first, &shares[0])).minus_product(second, &shares[1]);
                }
            }
            rest = later;
        }
    }

    /// Takes a right-hand side to that of the Schur complement on the border, and within to what
    /// `complete` needs.
    #[inline(always)]
    pub fn reduce<const L: usize, const W: usize>(
        self,
        mut factors: &[Lanes<L, W>],
        vector: &mut [Lanes<L, W>],
    ) {
        for col in 0..self.inner {
            let (own, later) = vector[col..self.size].split_at_mut(1);
            let (column, rest) = factors.split_at(self.size - col);
            let value = own[0] * column[0];
            for (later, entry) in later.iter_mut().zip(&column[1..]) {
                *later = later.minus_product(entry, &value);
            }
            (own[0], factors) = (value, rest);
        }
    }

    /// Finds the inner unknowns of a reduced vector whose border has been solved for.
    #[inline(always)]
    pub fn complete<const L: usize, const W: usize>(
        self,
        factors: &[Lanes<L, W>],
        vector: &mut [Lanes<L, W>],
    ) {
        for col in (0..self.inner).rev() {
            let column = &factors[self.index(col, col)..][..self.size - col];
            let mut sum = Lanes::ZERO;
            // The latest unknown comes last, so that the rest need not wait for it.
            for (entry, later) in column[1..].iter().zip(&vector[col + 1..self.size]).rev() {
                sum += *entry * *later;
            }
            vector[col] = vector[col].minus_product(&column[0], &sum);
        }
    }
}

/// Eliminates one column, whose pivot has been inverted, from those that follow.
#[inline(always)]
fn update<const L: usize, const W: usize>(mut targets: &mut [Lanes<L, W>], column: &[Lanes<L, W>]) {
    for row in 1..column.len() {
        let (share, own) = (
            column[row] * column[0],
            targets.split_off_mut(..column.len() - row),
        );
        for (entry, above) in own.into_iter().flatten().zip(&column[row..]) {
            *entry = entry.minus_product(above, &share);
        }
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64 as C;

    use super::*;
    use crate::linalg::{Factor, Matrix};

    #[test]
    fn the_border_and_then_the_interior_solve_the_whole_matrix() {
        for (inner, size) in [(0, 2), (1, 3), (4, 6), (11, 15)] {
            let (panel, parts) = (
                Panel { inner, size },
                Matrix::<f64>::scrambled(size, size, 1),
            );
            let matrix = Matrix::from_fn(size, size, |i, j| {
                C::new(parts[(i, j)] + parts[(j, i)], f64::from(i == j))
            });
            let load = Matrix::<C>::scrambled(size, 1, 2);
            let lower = (0..size).flat_map(|col| &matrix.col(col)[col..]);
            let mut factors: Vec<Lanes<1, 1>> = lower.map(|&entry| Lanes::splat(entry)).collect();
            let mut vector: Vec<_> = load.entries().iter().map(|&v| Lanes::splat(v)).collect();
            panel.factorise(&mut factors);
            panel.reduce(&factors, &mut vector);

            let schur = Matrix::from_fn(size - inner, size - inner, |i, j| {
                factors[panel.index(inner + i.max(j), inner + i.min(j))].get(0)
            });
            let border = Matrix::from_fn(size - inner, 1, |i, _| vector[inner + i].get(0));
            let border = Factor::new(&schur).solve(border);
            (inner..size).for_each(|i| vector[i] = Lanes::splat(border[(i - inner, 0)]));
            panel.complete(&factors, &mut vector);
            let found = Matrix::from_fn(size, 1, |i, _| vector[i].get(0));
            assert!(matrix.times(&found).plus(-C::ONE, &load).largest() < 1e-13);
        }
    }
}
