//! Linear systems and inverses of matrices without symmetry.

use super::{Matrix, Scalar};

/// Replaces `rhs` by the solution, and gives the determinant. A singular matrix gives infinities.
fn eliminate<T: Scalar>(mut matrix: Matrix<T>, rhs: &mut Matrix<T>) -> T {
    let (n, mut determinant) = (matrix.rows(), T::ONE);
    for k in 0..n {
        let (own, later) = matrix.entries_mut()[k * n..].split_at_mut(n);
        let best = (k + 1..n).fold(k, |best, row| {
            if own[row].size() > own[best].size() {
                row
            } else {
                best
            }
        });
        own.swap(k, best);
        determinant *= if best == k { own[k] } else { -own[k] };
        let reciprocal = own[k].reciprocal();
        for column in later
            .chunks_exact_mut(n)
            .chain(rhs.entries_mut().chunks_exact_mut(n))
        {
            column.swap(k, best);
            let share = column[k] * reciprocal;
            column
                .iter_mut()
                .zip(&*own)
                .for_each(|(entry, &pivot)| *entry -= share * pivot);
            column[k] = share;
        }
    }
    determinant
}

/// Replaces `rhs` by the solution.
pub fn solve_general<T: Scalar>(matrix: Matrix<T>, rhs: &mut Matrix<T>) {
    /// Up to this size plain Gauss–Jordan steps beat the call to a blocked factorisation.
    const SMALL: usize = 10;
    if matrix.rows() <= SMALL {
        eliminate(matrix, rhs);
    } else {
        T::solve_once(matrix.view(), rhs.view_mut());
    }
}

/// The inverse and the determinant of a small matrix, such as the map of a simplex. `None` if it is singular.
pub fn invert(matrix: &Matrix<f64>) -> Option<(Matrix<f64>, f64)> {
    let mut inverse = Matrix::identity(matrix.rows());
    let determinant = eliminate(matrix.clone(), &mut inverse);
    inverse
        .largest()
        .is_finite()
        .then_some((inverse, determinant))
}
