//! Block Lanczos on (A − σM)⁻¹M for the states of one window of a real spectrum.

use super::basis::Basis;
use super::{Matrix, multiply_add, symmetric_eigen};

/// A real symmetric pencil, factorised at `shift`.
pub struct ShiftInvert<'a> {
    pub shift: f64,
    pub solve: &'a dyn Fn(&mut Matrix<f64>),
    pub mass_times: &'a dyn Fn(&Matrix<f64>) -> Matrix<f64>,
}

/// The approximations that lie in the window, ascending. There are never more than it has states.
pub struct Ritz {
    pub energies: Vec<f64>,
    /// Their vectors; or a space no larger than the window's, whole, to go on from.
    pub vectors: Matrix<f64>,
    /// Every state of the window is there, to the residual asked for.
    pub converged: bool,
}

impl Basis {
    /// Removes the basis from `block`, in two passes because one leaves rounding behind.
    fn remove_twice(&self, block: &mut Matrix<f64>) -> Matrix<f64> {
        let mut total = Matrix::zeros(self.vectors.cols(), block.cols());
        for _ in 0..if total.rows() == 0 { 0 } else { 2 } {
            total = total.plus(1.0, &self.remove_from(block));
        }
        total
    }

    /// Adds what is new in each column of `block`, and returns the number of vectors added.
    fn extend(&mut self, block: &Matrix<f64>, operator: &ShiftInvert) -> usize {
        let before = self.vectors.cols();
        let (mut fresh, heavy) = (Basis::empty(block.rows()), (operator.mass_times)(block));
        for col in 0..block.cols() {
            let (mut vector, mut weighted) = (block.select_cols([col]), heavy.select_cols([col]));
            let removed = fresh.remove_twice(&mut vector);
            multiply_add(
                weighted.view_mut(),
                -1.0,
                fresh.weighted.view(),
                removed.view(),
            );
            let mut norm = vector.column_products(&weighted)[0].max(0.0).sqrt();
            let lost = removed.largest();
            if norm < 0.03 * lost {
                // What is left of a nearly dependent vector has drifted back into the basis.
                self.remove_twice(&mut vector);
                fresh.remove_twice(&mut vector);
                weighted = (operator.mass_times)(&vector);
                norm = vector.column_products(&weighted)[0].sqrt();
            }
            if norm > 1e-14 * lost && norm.is_normal() {
                fresh.vectors.append_cols(&vector.scaled(1.0 / norm));
                fresh.weighted.append_cols(&weighted.scaled(1.0 / norm));
            }
        }
        if before == 0 {
            *self = fresh;
        } else {
            self.append(&fresh);
        }
        self.vectors.cols() - before
    }
}

/// Grows a Krylov space from `start`, to `capacity` vectors at most, until the `states` between
/// `bounds` have residuals ‖(A − E·M)x‖ below `residual(E)`. `None` if the shift is an eigenvalue.
pub fn iterate(
    operator: &ShiftInvert,
    start: &Matrix<f64>,
    capacity: usize,
    (bounds, states): ([f64; 2], usize),
    residual: &dyn Fn(f64) -> f64,
) -> Option<Ritz> {
    let mut basis = Basis::empty(start.rows());
    let mut images = Matrix::zeros(start.rows(), 0);
    let mut projected = Matrix::zeros(0, 0);
    let mut added = basis.extend(start, operator);
    let room = capacity.min(start.rows() / 2).saturating_sub(added);
    basis.vectors.reserve_cols(room);
    basis.weighted.reserve_cols(room);
    images.reserve_cols(room + added);
    let mut due = if start.cols() < states {
        5 * states
    } else {
        states
    };
    loop {
        let size = basis.vectors.cols();
        let newest = size - added..size;
        let mut block = basis.weighted.select_cols(newest.clone());
        (operator.solve)(&mut block);
        images.append_cols(&block);
        let shares = basis.remove_twice(&mut block);
        projected = Matrix::from_fn(size, size, |row, col| match row.max(col) {
            last if last < newest.start => projected[(row, col)],
            last => shares[(row.min(col), last - newest.start)],
        });
        let mut full = size + added > capacity.min(start.rows() / 2);
        if size < due && !full {
            added = basis.extend(&block, operator);
            match added {
                0 if size < states => return None,
                0 => full = true,
                _ => continue,
            }
        }
        // Once the space is large, diagonalising costs more than a step.
        due = size + size / 4;
        let (thetas, rotation) = symmetric_eigen(&projected)?;
        let energy = |index: usize| operator.shift + 1.0 / thetas[index];
        let mut inside: Vec<usize> = (0..size)
            .filter(|&index| (bounds[0]..=bounds[1]).contains(&energy(index)))
            .collect();
        inside.sort_by(|&a, &b| thetas[b].abs().total_cmp(&thetas[a].abs()));
        inside.truncate(states);
        inside.sort_by(|&a, &b| energy(a).total_cmp(&energy(b)));
        let mut chosen = rotation.select_cols(inside.iter().copied());
        for (col, &index) in inside.iter().enumerate() {
            chosen.scale_col(col, 1.0 / thetas[index]);
        }
        let converged = inside.len() == states && {
            let left = block.times(&chosen.block(newest, 0..states));
            let squares = left.column_products(&(operator.mass_times)(&left));
            (inside.iter().zip(squares)).all(|(&index, square)| {
                square.abs().sqrt() <= residual(energy(index)) * thetas[index].abs()
            })
        };
        added = if converged || full {
            0
        } else {
            basis.extend(&block, operator)
        };
        if added == 0 {
            // The images are free of the stiff directions that the mass norm cannot see.
            return Some(Ritz {
                energies: inside.into_iter().map(energy).collect(),
                vectors: if size == states && chosen.cols() < states {
                    images
                } else {
                    images.times(&chosen)
                },
                converged,
            });
        }
    }
}
