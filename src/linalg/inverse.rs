//! The inverse of a small real matrix of any kind, such as the map of a simplex.

use super::Matrix;

/// The inverse and the determinant, by Gauss–Jordan steps on columns. `None` if it is singular.
pub fn invert(matrix: &Matrix<f64>) -> Option<(Matrix<f64>, f64)> {
    let n = matrix.rows();
    let mut both = Matrix::zeros(2 * n, n);
    both.add_block(0, 0, 1.0, matrix);
    both.add_block(n, 0, 1.0, &Matrix::identity(n));
    let mut determinant = 1.0;
    for row in 0..n {
        let size = |col: &usize| both[(row, *col)].abs();
        let best = (row..n).max_by(|a, b| size(a).total_cmp(&size(b)))?;
        let pivot = Some(both[(row, best)]).filter(|pivot| pivot.is_normal())?;
        determinant *= if best == row { pivot } else { -pivot };
        let scaled: Vec<f64> = both.col(best).iter().map(|entry| entry / pivot).collect();
        (both.entries_mut()).copy_within(2 * n * row..2 * n * (row + 1), 2 * n * best);
        for col in 0..n {
            let share = both[(row, col)];
            (both.col_mut(col).iter_mut().zip(&scaled)).for_each(|(v, s)| *v -= share * s);
        }
        both.col_mut(row).copy_from_slice(&scaled);
    }
    Some((both.block(n..2 * n, 0..n), determinant))
}
