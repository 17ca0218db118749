//! The lowest eigenpairs of a sparse pencil: block Lanczos on (A − σM)⁻¹M with locking.
//!
//! Every eigenvalue below the shift σ is locked already, and σ moves up when progress is slow. The
//! inertia just above the last state proves that none is missing, whatever its multiplicity.

use super::basis::Basis;
use super::sparse::{SparseFactors, SparsePencil};
use super::{Matrix, multiply_add, symmetric_eigen, symmetric_pencil_eigen};

/// Ascending, with M-orthonormal vectors.
pub struct Eigenpairs {
    pub values: Vec<f64>,
    pub vectors: Matrix<f64>,
}

/// What is asked of an eigensolver.
#[derive(Clone, Copy)]
pub struct Request {
    pub count: usize,
    /// The lowest of them, which an iteration must bring to the full accuracy.
    pub strict: usize,
    /// A guess at the lowest eigenvalue, and at the width of the spectrum that is asked for.
    pub lowest: f64,
    pub spread: f64,
    /// The relative residual of each vector.
    pub accuracy: f64,
    /// The inertia must show that no state is missing.
    pub needs_proof: bool,
}

const BLOCK: usize = 4;
/// The states sought in one Krylov space.
const BATCH: usize = 40;

impl Basis {
    /// Gram–Schmidt, leaving out what falls below `floor`; and whether any column nearly cancelled.
    fn orthonormalised(&self, floor: f64) -> (Self, bool) {
        let (mut result, mut cancelled) = (Self::empty(self.vectors.rows()), false);
        for col in 0..self.vectors.cols() {
            let [mut vector, mut weighted] =
                [&self.vectors, &self.weighted].map(|all| all.select_cols([col]));
            let shares = result.remove_from(&mut vector);
            multiply_add(
                weighted.view_mut(),
                -1.0,
                result.weighted.view(),
                shares.view(),
            );
            let norm = vector.dot(&weighted)[(0, 0)].sqrt();
            if norm > floor.max(1e-13 * shares.largest()) {
                cancelled |= norm < 1e-2 * shares.largest();
                vector.scale_col(0, 1.0 / norm);
                weighted.scale_col(0, 1.0 / norm);
                result.append(&Self {
                    vectors: vector,
                    weighted,
                });
            }
        }
        (result, cancelled)
    }
}

struct Solver<'a> {
    pencil: &'a SparsePencil,
    accuracy: f64,
    locked: Basis,
    values: Vec<f64>,
}

/// What a Krylov space left unconverged.
struct Remainder {
    /// Ascending upper bounds of the next eigenvalues.
    values: Vec<f64>,
    /// A mixture of the lowest of their vectors.
    start: Matrix<f64>,
}

/// The `count` lowest pairs or more, or all that there are. `None` if the pencil is not finite.
/// `guess` may be the vectors of a similar pencil.
pub fn lowest_eigenpairs(
    pencil: &SparsePencil,
    request: Request,
    guess: Option<Matrix<f64>>,
) -> Option<Eigenpairs> {
    let (rows, count) = (pencil.unknowns(), request.count.min(pencil.unknowns()));
    let mut solver = Solver {
        pencil,
        accuracy: request.accuracy,
        locked: Basis::empty(rows),
        values: Vec::new(),
    };
    let mut factors = (0..60).find_map(|attempt| {
        let shift = request.lowest - 0.1237 * request.spread * 4f64.powi(attempt);
        pencil.factorise(shift).filter(|factors| factors.below == 0)
    })?;
    let guess = guess.filter(|guess| guess.cols() <= BATCH && guess.cols() >= count.min(BLOCK));
    let mut start = guess.map(|guess| factors.solve(pencil.mass_times(&guess)));
    // An energy, and the number of eigenvalues that the inertia shows below it.
    let mut proof: Option<(f64, usize)> = None;
    for cycle in 0..60 + count as u64 {
        let missing = match proof {
            Some((cut, below)) => below.saturating_sub(solver.locked_below(cut)),
            None => count - solver.values.len().min(count),
        };
        let fresh = || {
            let random = Matrix::scrambled(rows, BLOCK, cycle);
            factors.solve(pencil.mass_times(&random))
        };
        let block = start.take().unwrap_or_else(fresh);
        let before = solver.values.len();
        let remainder = solver.krylov(&factors, block, missing.clamp(1, BATCH))?;
        let found = solver.values.len() - before;
        if proof.is_none() && solver.values.len() >= count {
            let cut = solver.cut(count, &remainder, factors.shift);
            let is_next = |next: &f64| *next < cut;
            if !request.needs_proof && !remainder.values.iter().any(is_next) {
                return solver.finish(cut);
            }
            proof = pencil.count_below(cut).map(|below| (cut, below));
        }
        if let Some((cut, below)) = proof
            && solver.locked_below(cut) >= below
        {
            return solver.finish(cut);
        }
        if found < missing && !remainder.values.is_empty() {
            let shift = factors.shift;
            drop(factors);
            factors = solver.move_up(shift, &remainder.values)?;

            // Copies of a multiple eigenvalue that one space has missed need a fresh start.
            start = (factors.shift > shift && proof.is_none()).then_some(remainder.start);
        }
    }
    None
}

impl<'a> Solver<'a> {
    fn locked_below(&self, energy: f64) -> usize {
        self.values.iter().filter(|&&value| value < energy).count()
    }

    /// An energy in the first gap above the `count` lowest values.
    fn cut(&self, count: usize, remainder: &Remainder, shift: f64) -> f64 {
        let mut all = self.values.clone();
        all.sort_by(f64::total_cmp);
        let mut last = all[count - 1];
        let reach = (last - shift).abs();
        let least = 1e-5 * reach + 1e-11 * last.abs().max(all[0].abs());
        all.extend(&remainder.values);
        all.sort_by(f64::total_cmp);
        for next in all {
            if next > last + 3.0 * least {
                return last + (0.317 * (next - last)).min(least + 0.01 * reach);
            }
            last = last.max(next);
        }
        last + least
    }

    /// Factorises as near below the next eigenvalue as can be done without passing an unlocked one.
    fn move_up(&self, shift: f64, next: &[f64]) -> Option<SparseFactors<'a>> {
        let width = next[next.len().min(2 * BLOCK) - 1] - next[0];
        let first = (0.137 * width).max(1e-3 * (next[0] - shift));
        let steps = std::iter::successors(Some(first), |step| Some(5.0 * step));
        let candidates = steps.take(8).map(|step| next[0] - step);
        let complete = |factors: &SparseFactors| factors.below <= self.locked_below(factors.shift);
        (candidates.take_while(|&candidate| candidate > shift))
            .find_map(|candidate| self.pencil.factorise(candidate).filter(complete))
            .or_else(|| self.pencil.factorise(shift))
    }

    /// Removes the locked vectors and `basis` from a block. Returns its shares of the basis, the
    /// Gram matrix of what is left, and that as an orthonormal block.
    fn split(&self, basis: &Basis, mut block: Matrix<f64>) -> (Matrix<f64>, Matrix<f64>, Basis) {
        let mut lost = self.locked.remove_from(&mut block).largest();
        let shares = basis.remove_from(&mut block);
        lost = lost.max(shares.largest());
        let purge = |mut vectors: Matrix<f64>| {
            self.locked.remove_from(&mut vectors);
            basis.remove_from(&mut vectors);
            Basis {
                weighted: self.pencil.mass_times(&vectors),
                vectors,
            }
        };
        let rest = purge(block);
        let (mut fresh, cancelled) = rest.orthonormalised(1e-15 * lost);
        if cancelled {
            fresh = purge(fresh.vectors).orthonormalised(0.1).0;
        }
        (shares, rest.vectors.dot(&rest.weighted), fresh)
    }

    /// Grows a Krylov space until its `wanted` lowest Ritz pairs converge or it is full, and locks
    /// the lowest that have converged.
    fn krylov(
        &mut self,
        factors: &SparseFactors,
        start: Matrix<f64>,
        wanted: usize,
    ) -> Option<Remainder> {
        let (rows, free) = (start.rows(), start.rows() - self.values.len());
        let capacity = (90 + 3 * wanted)
            .max(9 * start.cols())
            .min((60_000_000 / rows).max(48));
        let mut basis = Basis::empty(rows);
        let mut fresh = self.split(&basis, start).2;
        let mut projected = Matrix::zeros(0, 0);
        let mut next_check = if fresh.vectors.cols() >= wanted {
            wanted
        } else {
            2 * wanted
        };
        loop {
            let old = basis.vectors.cols();
            basis.append(&fresh);
            let size = basis.vectors.cols();
            let (shares, gram, next) = self.split(&basis, factors.solve(fresh.weighted));
            fresh = next;
            projected = Matrix::from_fn(size, size, |row, col| match row.max(col) {
                last if last < old => projected[(row, col)],
                last => shares[(row.min(col), last - old)],
            });
            let full = size >= capacity.min(free) || fresh.vectors.cols() == 0;
            if size < next_check && !full {
                continue;
            }
            next_check = size + BLOCK * (1 + size / 48);
            let (thetas, rotation) = symmetric_eigen(&projected)?;
            let order: Vec<usize> = (0..size).rev().filter(|&k| thetas[k] > 0.0).collect();
            let has_converged = |k: &&usize| {
                let tail = rotation.block(old..size, **k..**k + 1);
                let residual = tail.dot(&gram.times(&tail))[(0, 0)].abs().sqrt();
                residual <= self.accuracy * thetas[**k] || size >= free
            };
            let converged = order.iter().take_while(has_converged).count();
            // In a dense cluster a nearer shift does more than a larger space.
            let is_dense = |pair: &[usize]| thetas[pair[2]] > 0.93 * thetas[pair[0]];
            let is_slow = size >= 48 + 2 * wanted
                && order[converged..].windows(3).next().is_some_and(is_dense);
            if converged < wanted && !full && !is_slow {
                continue;
            }
            let energy = |k: &usize| factors.shift + 1.0 / thetas[*k];
            let (done, open) = order.split_at(converged);
            // One more solve frees the vectors of the stiff directions that the mass cannot see.
            let chosen = rotation.select_cols(done.iter().copied());
            let mut vectors = factors.solve(basis.weighted.times(&chosen));
            (done.iter().enumerate()).for_each(|(col, &k)| vectors.scale_col(col, 1.0 / thetas[k]));
            let purified = self.split(&Basis::empty(rows), vectors).2;
            (self.values).extend(done.iter().map(energy).take(purified.vectors.cols()));
            self.locked.append(&purified);
            let lowest = rotation.select_cols(open.iter().copied().take(wanted.max(BLOCK)));
            let mixture = lowest.times(&Matrix::scrambled(lowest.cols(), BLOCK, 7));
            return Some(Remainder {
                values: open.iter().map(energy).collect(),
                start: basis.vectors.times(&mixture),
            });
        }
    }

    /// Rayleigh–Ritz on the states below `cut`, which sorts out close ones from different spaces.
    fn finish(self, cut: f64) -> Option<Eigenpairs> {
        let kept = || (0..self.values.len()).filter(|&k| self.values[k] < cut);
        let vectors = self.locked.vectors.select_cols(kept());
        let mut matrix = vectors.dot(&self.pencil.times(&vectors));
        let mut mass = vectors.dot(&self.locked.weighted.select_cols(kept()));
        matrix.symmetrise();
        mass.symmetrise();
        let (values, rotation) = symmetric_pencil_eigen(&matrix, &mass)?;
        Some(Eigenpairs {
            values,
            vectors: vectors.times(&rotation),
        })
    }
}
