//! The eigenvalues of many symmetric matrices of one size, eight at a time in vector instructions.
//!
//! Householder's reflections make each tridiagonal, and the QR iteration without square roots
//! (Reinsch) finishes. Each lane has its own shifts, and stands still once it has converged.

use super::lanes::{Eight, vectorised, widest};
use super::{Matrix, largest, symmetric_eigenvalues};

/// Eight larger matrices do not fit in the second cache.
const MOST_ROWS: usize = 160;
const MOST_SWEEPS: usize = 40;

/// Ascending eigenvalues of each matrix, to a few roundings of the largest; `None` for one that is not finite.
pub fn spectra(matrices: &[Matrix<f64>]) -> Vec<Option<Vec<f64>>> {
    let mut all = Vec::with_capacity(matrices.len());
    for batch in matrices.chunks(8) {
        let found = match widest() {
            _ if batch.len() == 1 || !(2..=MOST_ROWS).contains(&batch[0].rows()) => None,
            8 => together::<8>(batch),
            4 => together::<4>(batch),
            _ => None,
        };
        match found {
            Some(found) => all.extend(found.into_iter().map(Some)),
            None => all.extend(batch.iter().map(symmetric_eigenvalues)),
        }
    }
    all
}

fn together<const W: usize>(matrices: &[Matrix<f64>]) -> Option<Vec<Vec<f64>>> {
    let n = matrices[0].rows();
    let scales: Vec<f64> = matrices.iter().map(|m| largest(m.entries())).collect();
    if !scales.iter().all(|scale| (1e-290..1e290).contains(scale)) {
        return None;
    }
    // Spare lanes repeat the last matrix.
    let own = |lane: usize| lane.min(matrices.len() - 1);
    let inverses: [f64; 8] = std::array::from_fn(|lane| scales[own(lane)].recip());
    let mut triangle = Vec::with_capacity(n * (n + 1) / 2);
    for col in 0..n {
        let columns: [&[f64]; 8] =
            std::array::from_fn(|lane| &matrices[own(lane)].col(col)[..=col]);
        let entry = |row: usize| std::array::from_fn(|lane| columns[lane][row] * inverses[lane]);
        triangle.extend((0..=col).map(|row| Eight(entry(row))));
    }
    let (mut diagonal, mut squares) = (vec![Eight::ZERO; n], vec![Eight::ZERO; n]);
    let has_converged = vectorised::<W, _>(
        #[inline(always)]
        || {
            tridiagonalise::<W>(&mut triangle, &mut diagonal, &mut squares);
            diagonalise::<W>(&mut diagonal, &mut squares)
        },
    );
    let spectrum = |(lane, scale): (usize, &f64)| {
        let mut values: Vec<f64> = diagonal.iter().map(|all| all.0[lane] * scale).collect();
        values.sort_unstable_by(f64::total_cmp);
        values
    };
    has_converged.then(|| scales.iter().enumerate().map(spectrum).collect())
}

/// `triangle` is the upper one, by columns. `squares[k]` becomes the square of the entry that joins k − 1 to k.
#[inline(always)]
fn tridiagonalise<const W: usize>(
    triangle: &mut [Eight],
    diagonal: &mut [Eight],
    squares: &mut [Eight],
) {
    let mut product = vec![Eight::ZERO; diagonal.len()];
    for size in (0..diagonal.len()).rev() {
        let (rest, column) = triangle.split_at_mut(size * (size + 1) / 2);
        diagonal[size] = column[size];
        let (normal, product) = (&mut column[..size], &mut product[..size]);
        for entry in &*normal {
            squares[size] = entry.mul_add::<W>(*entry, squares[size]);
        }
        if size < 2 {
            continue;
        }
        // The reflection is 1 − share·normal·normalᵀ.
        let mut share = Eight::ZERO;
        for lane in 0..8 {
            let (square, last) = (squares[size].0[lane], normal[size - 1].0[lane]);
            let length = square.sqrt().copysign(last);
            normal[size - 1].0[lane] = last + length;
            share.0[lane] = if square > 1e-60 {
                1.0 / (square + last * length)
            } else {
                0.0
            };
        }
        let mut first = 0;
        for col in 0..size {
            let (entries, own) = (&rest[first..=first + col], normal[col]);
            // Two sums, because one would wait for each addition in turn.
            let (mut sum, mut other) = (entries[col].times::<W>(own), Eight::ZERO);
            for ((entry, normal), product) in entries[..col].iter().zip(&*normal).zip(&mut *product)
            {
                (sum, other) = (other, entry.mul_add::<W>(*normal, sum));
                *product = entry.mul_add::<W>(own, *product);
            }
            product[col] = sum.plus::<W>(other);
            first += col + 1;
        }
        let mut overlap = Eight::ZERO;
        for (product, normal) in product.iter_mut().zip(&*normal) {
            *product = product.times::<W>(share);
            overlap = product.mul_add::<W>(*normal, overlap);
        }
        let overlap = overlap.times::<W>(share).scaled::<W>(0.5);
        for (product, normal) in product.iter_mut().zip(&*normal) {
            *product = normal.times::<W>(overlap).minus::<W>(*product);
        }
        let mut first = 0;
        for col in 0..size {
            let (own_normal, own_product) = (normal[col], product[col]);
            for ((entry, normal), product) in rest[first..=first + col]
                .iter_mut()
                .zip(&*normal)
                .zip(&*product)
            {
                *entry = normal.mul_add::<W>(own_product, product.mul_add::<W>(own_normal, *entry));
            }
            first += col + 1;
        }
    }
}

/// Leaves the eigenvalues in `diagonal`, unless it gives `false`.
#[inline(always)]
fn diagonalise<const W: usize>(diagonal: &mut [Eight], squares: &mut [Eight]) -> bool {
    const NEGLIGIBLE: f64 = f64::EPSILON * f64::EPSILON;
    for last in (1..diagonal.len()).rev() {
        for sweep in 0.. {
            let (mut shift, mut moves) = (Eight::ZERO, [false; 8]);
            for (lane, moves) in moves.iter_mut().enumerate() {
                // Wilkinson's shift: the nearer eigenvalue of the last two rows.
                let (corner, square) = (diagonal[last].0[lane], squares[last].0[lane]);
                let gap = 0.5 * (diagonal[last - 1].0[lane] - corner);
                *moves = square > NEGLIGIBLE;
                shift.0[lane] = corner - square / (gap + (gap * gap + square).sqrt().copysign(gap));
            }
            if moves == [false; 8] {
                break;
            } else if sweep == MOST_SWEEPS {
                return false;
            }
            let mut pivot = nonzero(diagonal[0].minus::<W>(shift));
            let (mut turned, mut sine) = (pivot, Eight::ZERO);
            for k in 0..last {
                let (square, next) = (squares[k + 1], diagonal[k + 1]);
                let own = pivot.times::<W>(turned);
                let inverse = Eight::splat(1.0).over::<W>(own.plus::<W>(square));
                set(
                    moves,
                    &mut squares[k],
                    sine.times::<W>(own.plus::<W>(square)),
                );
                sine = square.times::<W>(inverse);
                let shifted = next.minus::<W>(shift);
                let entry = sine.mul_add::<W>(turned.plus::<W>(shifted), turned);
                set(moves, &mut diagonal[k], entry.plus::<W>(shift));
                pivot = nonzero(shifted.minus::<W>(square.over::<W>(pivot)));
                turned = pivot.times::<W>(own).times::<W>(inverse);
            }
            set(
                moves,
                &mut squares[last],
                sine.times::<W>(pivot).times::<W>(turned),
            );
            set(moves, &mut diagonal[last], turned.plus::<W>(shift));
        }
    }
    diagonal.iter().all(|all| largest(&all.0).is_finite())
}

/// Replaces a pivot that vanishes by one below rounding.
#[inline(always)]
fn nonzero(mut pivots: Eight) -> Eight {
    const TINY: f64 = 0.01 * f64::EPSILON;
    for pivot in &mut pivots.0 {
        *pivot = if pivot.abs() < TINY { TINY } else { *pivot };
    }
    pivots
}

#[inline(always)]
fn set(lanes: [bool; 8], old: &mut Eight, new: Eight) {
    for (lane, is_chosen) in lanes.into_iter().enumerate() {
        old.0[lane] = if is_chosen { new.0[lane] } else { old.0[lane] };
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;

    /// For each of several sizes: full, singular, split, graded and nearly degenerate ones.
    pub fn awkward_matrices() -> [Vec<Matrix<f64>>; 5] {
        let matrix = |n: usize, seed: usize| {
            let random = Matrix::<f64>::scrambled(n, n, seed as u64);
            let mut matrix = Matrix::from_fn(n, n, |i, j| match seed % 9 {
                0 => random[(i, j)],
                1 => 1.0,
                2 => f64::from(i.abs_diff(j) == 1),
                3 if i % 3 != j % 3 => 0.0,
                3 => (i / 3 + j / 3) as f64,
                4 => random[(i, j)] * 0.1f64.powi((i + j) as i32),
                5 => random[(i, j)] * 10f64.powi((i + j) as i32),
                6 => f64::from(i == j) + 1e-9 * random[(i, j)],
                7 => f64::from(i == j) * (i / 2) as f64 + 1e-40 * random[(i, j)],
                _ => random[(i, j)].round(),
            });
            matrix.symmetrise();
            matrix.scaled(1e30f64.powi(seed as i32 / 9 - 1))
        };
        [2, 3, 7, 16, 60].map(|n| (0..27).map(|seed| matrix(n, seed)).collect())
    }

    #[test]
    fn spectra_agree_with_those_found_one_at_a_time() {
        for matrices in awkward_matrices() {
            for (matrix, found) in matrices.iter().zip(spectra(&matrices)) {
                let known = symmetric_eigenvalues(matrix).unwrap();
                let allowed = 8.0 * known.len() as f64 * f64::EPSILON * largest(&known);
                for (found, known) in found.unwrap().iter().zip(known) {
                    assert!((found - known).abs() <= allowed, "{found} and {known}");
                }
            }
        }
    }
}
