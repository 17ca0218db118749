//! The fronts of several energies as columns of solutions, and back.
//!
//! A front [[A, B], [Bᵀ, D]] on other unknowns u and the node's values v has the flux Bᵀu + Dv at
//! the node. If Φ = F·v + F′·u and the flux is G·v + G′·u at a later node, the front there has
//! D = G·F⁻¹, B·F⁻¹ in place of B, and A − B·F⁻¹·F′ in place of A.

use num_complex::Complex64;
use rayon::prelude::*;

use super::Segment;
use super::kernel::{Strip, Workspace};
use super::step::Step;
use crate::linalg::inverse::solve_general;
use crate::linalg::{Front, Matrix, Scalar, multiply_add, widest};

pub(super) struct Bundle {
    channels: usize,
    strips: Vec<Strip>,
    /// The strip and the lane of each column, front after front: those of v, then those of u.
    places: Vec<(usize, usize)>,
    unit: f64,
    /// The flux with which columns start from a bare node.
    first_flux: f64,
    /// No step has been taken since the columns were set from the fronts.
    is_settled: bool,
    workspace: Workspace,
}

/// The unknowns of a front besides those of its latest node.
fn others<T: Scalar>(front: &Front<T>, channels: usize) -> usize {
    front.matrix().rows() - if front.is_bare() { 0 } else { channels }
}

impl Bundle {
    pub fn new<T: Scalar>(fronts: &[Front<T>], energies: &[f64], first: &Segment<T>) -> Self {
        let (n, rows) = (first.channels, first.pattern.rows);
        let columns = fronts.iter().zip(energies);
        let columns: Vec<f64> = columns
            .flat_map(|(front, &energy)| std::iter::repeat_n(energy, n + others(front, n)))
            .collect();
        let (mut strips, mut places) = (Vec::new(), Vec::new());
        // The sums of a group of rows should stay in registers, and three arrays of a strip in the nearest cache.
        let widest = match (first.pattern.group, widest()) {
            (1, _) if rows > 48 => 2,
            (1, _) | (_, 8) => 4,
            _ => 1,
        };
        let widest = std::env::var("KV").map_or(widest, |v| v.parse().unwrap());
        while places.len() < columns.len() {
            let rest = &columns[places.len()..];
            let vectors = 1 << rest.len().div_ceil(8).min(widest).ilog2();
            let mut strip = Strip::new(rows, vectors);
            for (lane, &energy) in rest.iter().take(8 * vectors).enumerate() {
                strip.energies[lane / 8].0[lane % 8] = energy;
                places.push((strips.len(), lane));
            }
            strips.push(strip);
        }
        let mut bundle = Self {
            channels: n,
            unit: first.unit,
            first_flux: first.unit.recip(),
            is_settled: true,
            workspace: Workspace::default(),
            strips,
            places,
        };
        bundle.load(fronts);
        bundle
    }

    pub fn enter<T: Scalar>(&mut self, segment: &Segment<T>) {
        let ratio = segment.unit / std::mem::replace(&mut self.unit, segment.unit);
        for strip in &mut self.strips {
            strip.resize(segment.pattern.rows);
            let slopes = strip.slopes.iter_mut().flat_map(|vector| &mut vector.0);
            slopes.for_each(|slope| *slope *= ratio);
        }
    }

    /// Gives the largest norm of a column.
    pub fn advance<T: Scalar>(&mut self, segment: &Segment<T>, step: &Step, width: usize) -> f64 {
        self.is_settled = false;
        let advance = |workspace: &mut Workspace, strip: &mut Strip| {
            strip.combine(&segment.pattern, step, &step.weights, width, workspace)
        };
        if segment.pattern.entries() * self.places.len() < 200_000 {
            let norms = self
                .strips
                .iter_mut()
                .map(|strip| advance(&mut self.workspace, strip));
            return norms.fold(0.0, f64::max);
        }
        let share = self.strips.len().div_ceil(2 * rayon::current_num_threads());
        let norms = self
            .strips
            .par_iter_mut()
            .with_min_len(share)
            .map_init(Workspace::default, advance);
        norms.reduce(|| 0.0, f64::max)
    }

    fn set<T: Scalar>(&mut self, row: usize, column: usize, value: T, flux: T) {
        let (strip, lane) = self.places[column];
        let strip = &mut self.strips[strip];
        let (value, slope): (Complex64, Complex64) = (value.into(), (flux * self.unit).into());
        let parts = [
            (row, value.re, slope.re),
            (row + self.channels, value.im, slope.im),
        ];
        for &(row, value, slope) in &parts[..1 + usize::from(T::IS_COMPLEX)] {
            let vector = row * strip.energies.len() + lane / 8;
            strip.values[vector].0[lane % 8] = value;
            strip.slopes[vector].0[lane % 8] = slope;
        }
    }

    /// Φ and the flux.
    #[inline]
    fn get<T: Scalar>(&self, row: usize, column: usize) -> [T; 2] {
        let (strip, lane) = self.places[column];
        let strip = &self.strips[strip];
        let [value, slope] = [&strip.values, &strip.slopes].map(|all| {
            let part = |row: usize| all[row * strip.energies.len() + lane / 8].0[lane % 8];
            let imaginary = if T::IS_COMPLEX {
                part(row + self.channels)
            } else {
                0.0
            };
            T::from_complex(Complex64::new(part(row), imaginary))
        });
        [value, slope * self.unit.recip()]
    }

    fn load<T: Scalar>(&mut self, fronts: &[Front<T>]) {
        let (n, mut first) = (self.channels, 0);
        for front in fronts {
            let (others, matrix) = (others(front, n), front.matrix());
            for row in 0..n {
                let unit = |col: usize| if row == col { T::ONE } else { T::ZERO };
                // At a bare node v is a multiple of the flux, and u is Φ.
                if front.is_bare() {
                    let flux = self.first_flux;
                    (0..n).for_each(|col| self.set(row, first + col, T::ZERO, unit(col) * flux));
                    (0..others).for_each(|col| self.set(row, first + n + col, unit(col), T::ZERO));
                    continue;
                }
                let (mixed, own) = matrix.col(others + row).split_at(others);
                for (col, &flux) in own.iter().chain(mixed).enumerate() {
                    self.set(row, first + col, unit(col), flux);
                }
            }
            first += n + others;
        }
    }

    /// Brings the fronts up to the columns, and starts the columns afresh from them.
    pub fn settle<T: Scalar>(&mut self, fronts: &mut [Front<T>], rotation: Option<&Matrix<T>>) {
        let (n, mut first) = (self.channels, 0);
        let was_settled = std::mem::replace(&mut self.is_settled, true);
        for front in fronts.iter_mut() {
            let others = others(front, n);
            let mut matrix = match was_settled {
                true => front.matrix().clone(),
                false => self.advanced(front, first),
            };
            if let Some(rotation) = rotation {
                let mut turn = Matrix::zeros(others + n, others + n);
                turn.add_block(0, 0, T::ONE, &Matrix::identity(others));
                turn.add_block(others, others, T::ONE, &rotation.transposed());
                matrix = turn.dot(&matrix.times(&turn));
            }
            matrix.symmetrise();
            front.replace(matrix);
            first += n + others;
        }
        self.load(fronts);
    }

    /// The front whose columns begin at `first`, at the present place.
    fn advanced<T: Scalar>(&self, front: &Front<T>, first: usize) -> Matrix<T> {
        let (n, old) = (self.channels, front.matrix());
        let others = others(front, n);
        // Both are transposed: Fᵀ·[B, D]ᵀ = [old B, G]ᵀ.
        let (mut values, mut known) = (Matrix::zeros(n, n), Matrix::zeros(n, others + n));
        for row in 0..n {
            let pairs = values
                .col_mut(row)
                .iter_mut()
                .zip(known.col_mut(others + row));
            for (col, (value, flux)) in pairs.enumerate() {
                [*value, *flux] = self.get(row, first + col);
            }
        }
        for other in 0..others {
            match front.is_bare() {
                true => known[(other, other)] = T::from(-self.first_flux),
                false => known
                    .col_mut(other)
                    .copy_from_slice(&old.col(other)[others..]),
            }
        }
        solve_general(values, &mut known);
        if others == 0 {
            return known;
        }
        let driven = Matrix::from_fn(n, others, |row, col| self.get::<T>(row, first + n + col)[0]);
        let mut corner = old.block(0..others, 0..others);
        multiply_add(
            corner.view_mut(),
            -T::ONE,
            known.t().subrows(0, others),
            driven.view(),
        );
        Matrix::from_fn(others + n, others + n, |row, col| {
            match (row < others, col < others) {
                (true, true) => corner[(row, col)],
                (true, false) => known[(col - others, row)],
                (false, _) => known[(row - others, col)],
            }
        })
    }
}
