//! The Schur form A = Q·T·Qᴴ of a complex matrix, which stays well conditioned where eigenvectors
//! do not. faer keeps its own private.

use std::ops::Range;

use num_complex::Complex64;

use super::Matrix;

/// Sweeps of the QR iteration for one eigenvalue.
const MOST_SWEEPS: usize = 300;

/// The unitary [[c, s], [−s̄, c]].
#[derive(Clone, Copy)]
struct Rotation(f64, Complex64);

impl Rotation {
    /// Takes (a, b) to (r, 0).
    fn clearing(a: Complex64, b: Complex64) -> Self {
        match (a.norm(), b.norm()) {
            (_, 0.0) => Self(1.0, Complex64::ZERO),
            (0.0, _) => Self(0.0, Complex64::ONE),
            (first, second) => {
                let length = first.hypot(second);
                Self(first / length, (a / first) * (b.conj() / length))
            }
        }
    }

    /// From the left, on rows `k` and `k` + 1 from the column `first` on.
    fn turn_rows(self, matrix: &mut Matrix<Complex64>, k: usize, first: usize) {
        let (Self(c, s), size) = (self, matrix.rows());
        for column in matrix.entries_mut()[first * size..].chunks_exact_mut(size) {
            let (a, b) = (column[k], column[k + 1]);
            (column[k], column[k + 1]) = (a * c + s * b, b * c - s.conj() * a);
        }
    }

    /// Its adjoint from the right, on columns `k` and `k` + 1.
    fn turn_cols(self, matrix: &mut Matrix<Complex64>, k: usize, rows: Range<usize>) {
        let (Self(c, s), size) = (self, matrix.rows());
        let (left, right) = matrix.entries_mut()[k * size..].split_at_mut(size);
        for (a, b) in left[rows.clone()].iter_mut().zip(&mut right[rows]) {
            (*a, *b) = (*a * c + s.conj() * *b, *b * c - s * *a);
        }
    }
}

/// The upper triangular T and the unitary Q; `None` if the iteration fails.
pub fn schur(mut form: Matrix<Complex64>) -> Option<[Matrix<Complex64>; 2]> {
    let size = form.rows();
    let mut vectors = Matrix::identity(size);
    let mut turn = |form: &mut Matrix<_>, rotation: Rotation, k, first, rows: usize| {
        rotation.turn_rows(form, k, first);
        rotation.turn_cols(form, k, 0..rows.min(size));
        rotation.turn_cols(&mut vectors, k, 0..size);
    };
    for col in 0..size {
        for row in (col + 2..size).rev() {
            if form[(row, col)] != Complex64::ZERO {
                let rotation = Rotation::clearing(form[(row - 1, col)], form[(row, col)]);
                turn(&mut form, rotation, row - 1, col, size);
                form[(row, col)] = Complex64::ZERO;
            }
        }
    }
    for last in (1..size).rev() {
        for sweep in 1.. {
            let is_split = |&k: &usize| {
                let beside = form[(k, k)].l1_norm() + form[(k - 1, k - 1)].l1_norm();
                form[(k, k - 1)].l1_norm() <= f64::EPSILON * beside
            };
            let first = (1..=last).rev().find(is_split).unwrap_or(0);
            if first > 0 {
                form[(first, first - 1)] = Complex64::ZERO;
            }
            if first == last {
                break;
            } else if sweep > MOST_SWEEPS {
                return None;
            }
            let lead = form[(first, first)] - shift(&form, last, sweep);
            let rotation = Rotation::clearing(lead, form[(first + 1, first)]);
            turn(&mut form, rotation, first, first, (first + 3).min(last + 1));
            for k in first + 1..last {
                let rotation = Rotation::clearing(form[(k, k - 1)], form[(k + 1, k - 1)]);
                turn(&mut form, rotation, k, k - 1, (k + 3).min(last + 1));
                form[(k + 1, k - 1)] = Complex64::ZERO;
            }
        }
    }
    Some([form, vectors])
}

/// Wilkinson's shift, and now and then another that breaks a cycle.
fn shift(form: &Matrix<Complex64>, last: usize, sweep: usize) -> Complex64 {
    let (corner, below) = (form[(last, last)], form[(last, last - 1)]);
    let half = 0.5 * (form[(last - 1, last - 1)] - corner);
    let product = form[(last - 1, last)] * below;
    let root = (half * half + product).sqrt();
    let far = match (half.conj() * root).re >= 0.0 {
        true => half + root,
        false => half - root,
    };
    match sweep.is_multiple_of(10) || far == Complex64::ZERO {
        true => corner + 0.75 * below.norm(),
        false => corner - product / far,
    }
}
