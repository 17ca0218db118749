//! Integrals ∫ w Ψ†·O·Φ dz of an observable between functions on meshes.

use std::collections::HashMap;
use std::f64::consts::PI;
use std::sync::{Arc, Mutex, PoisonError};

use num_complex::Complex64;

use crate::fem::{Field, gauss, matrices};
use crate::linalg::{Matrix, Scalar, multiply_add};
use crate::model::{Fault, Observable, Problem};

#[derive(Clone)]
pub struct Integrals {
    /// A row for each left function and a column for each right one.
    pub values: Matrix<Complex64>,
    /// ∫ w |Φ||OΦ| for each right function: the size that errors are relative to.
    pub sizes: Vec<f64>,
}

/// The functions at the quadrature points of an interval, as `Field::at` lays them out.
struct Piece<T> {
    points: Vec<f64>,
    /// The weights of ∫w dz.
    shares: Vec<f64>,
    values: [Matrix<T>; 2],
    /// One mixture of the functions of each side, which every matrix element enters.
    blends: [Matrix<T>; 2],
}

/// The pieces of one pair of fields, kept for many observables, by the bits of their ends.
#[derive(Default)]
pub struct Pieces<T>(Mutex<HashMap<[u64; 2], Arc<Piece<T>>>>);

struct Integrand<'a, T> {
    problem: &'a Problem,
    observable: &'a Observable,
    fields: [&'a Field<T>; 2],
    kept: Option<&'a Pieces<T>>,
}

/// A piece with the observable's matrix at each of its points.
struct Terms<T>(Arc<Piece<T>>, Matrix<T>);

/// `level` deepens the quadrature, so that a divergent integral differs between levels.
pub fn integrate<T: Scalar>(
    problem: &Problem,
    observable: &Observable,
    fields: [&Field<T>; 2],
    level: usize,
) -> Result<Integrals, Fault> {
    integrate_again(problem, observable, fields, level, None)
}

/// The same numbers, but faster where `kept` has served these fields before.
pub fn integrate_again<T: Scalar>(
    problem: &Problem,
    observable: &Observable,
    fields: [&Field<T>; 2],
    level: usize,
    kept: Option<&Pieces<T>>,
) -> Result<Integrals, Fault> {
    if observable.matrix.is_complex() && !T::IS_COMPLEX {
        let [left, right] = fields.map(|field| field.change(Matrix::to_complex));
        return integrate(problem, observable, [&left, &right], level);
    }
    let integrand = Integrand {
        problem,
        observable,
        fields,
        kept,
    };
    let mut values = Matrix::zeros(fields[0].functions(), fields[1].functions());
    let mut sizes = vec![0.0; values.cols()];
    let mut add = |terms: &Terms<T>| {
        let [left, right] = &terms.0.values;
        let applied = terms.apply(right);
        let conjugate = T::IS_COMPLEX.then(|| left.adjoint());
        let adjoint = conjugate.as_ref().map_or(left.t(), Matrix::view);
        multiply_add(values.view_mut(), T::ONE, adjoint, applied.view());
        let modulus = |term: T| match T::IS_COMPLEX {
            true => term.square_modulus().sqrt(),
            false => term.size(),
        };
        for (col, size) in sizes.iter_mut().enumerate() {
            let pairs = (left.col(col.min(left.cols() - 1)).iter()).zip(applied.col(col));
            *size += pairs.map(|(&a, &b)| modulus(a * b)).sum::<f64>();
        }
    };
    for delta in observable.matrix.deltas() {
        let strength = matrices(delta.matrix.clone(), fields[0].channels);
        let piece = Piece::new(fields, vec![delta.at], vec![problem.weight_at(delta.at)?]);
        add(&Terms(Arc::new(piece), strength));
    }

    let mut pending = Vec::new();
    let mut total = 0.0;
    for piece in integrand.cuts().windows(2) {
        let (sum, size) = integrand.on(piece[0], piece[1])?.witness();
        pending.push((piece[0], piece[1], sum, 0));
        total += size;
    }
    let mut budget = 20_000;
    while let Some((a, b, whole, depth)) = pending.pop() {
        let middle = 0.5 * (a + b);
        let halves = [integrand.on(a, middle)?, integrand.on(middle, b)?];
        let sums = halves.each_ref().map(|half| half.witness().0);
        let settled =
            (sums[0] + sums[1] - whole).size() <= (1e-4 * problem.tolerance).max(1e-15) * total;
        let shortest = if level.is_multiple_of(2) {
            1e-10
        } else {
            1e-12
        } * a.abs();
        if settled || budget == 0 || depth > 90 + 15 * level || b - a < shortest {
            halves.iter().for_each(&mut add);
        } else {
            budget -= 1;
            pending.extend([
                (a, middle, sums[0], depth + 1),
                (middle, b, sums[1], depth + 1),
            ]);
        }
    }
    Ok(Integrals {
        values: values.to_complex(),
        sizes,
    })
}

impl<T: Scalar> Piece<T> {
    fn new(fields: [&Field<T>; 2], points: Vec<f64>, shares: Vec<f64>) -> Self {
        let left = fields[0].at(&points);
        let right = match std::ptr::eq(fields[0], fields[1]) {
            true => left.clone(),
            false => fields[1].at(&points),
        };
        let blend =
            |terms: &Matrix<T>, seed| terms.times(&Matrix::scrambled(terms.cols(), 1, seed));
        Self {
            blends: [blend(&left, 1), blend(&right, 2)],
            values: [left, right],
            points,
            shares,
        }
    }
}

impl<T: Scalar> Terms<T> {
    /// The observable times these values and the weights.
    fn apply(&self, values: &Matrix<T>) -> Matrix<T> {
        let (shares, operator) = (&self.0.shares, &self.1);
        let n = values.rows() / shares.len();
        let mut applied = Matrix::zeros(values.rows(), values.cols());
        if n == 1 {
            for col in 0..values.cols() {
                let (target, source) = (applied.col_mut(col), values.col(col));
                let (entries, shares) =
                    (&operator.entries()[..source.len()], &shares[..source.len()]);
                (0..source.len()).for_each(|k| target[k] = entries[k] * shares[k] * source[k]);
            }
            return applied;
        }
        for (k, &share) in shares.iter().enumerate() {
            let operator = Matrix::from_columns(n, n, operator.col(k).to_vec());
            let target = applied.view_mut().subrows_mut(k * n, n);
            let source = values.view().subrows(k * n, n);
            multiply_add(target, T::ONE * share, operator.view(), source);
        }
        applied
    }

    /// One number that every matrix element enters, and its size without cancellation.
    fn witness(&self) -> (T, f64) {
        let [left, right] = &self.0.blends;
        let right = self.apply(right);
        let products = (left.entries().iter().zip(right.entries())).map(|(&a, &b)| a * b);
        products.fold((T::ZERO, 0.0), |(sum, size), term| {
            (sum + term, size + term.size())
        })
    }
}

impl<T: Scalar> Integrand<'_, T> {
    /// The nodes of both meshes where they overlap, and the observable's own features.
    fn cuts(&self) -> Vec<f64> {
        let [left, right] = self.fields.map(|field| &field.mesh);
        let (low, high) = (
            left.span()[0].max(right.span()[0]),
            left.span()[1].min(right.span()[1]),
        );
        let features = [
            &self.observable.features,
            self.problem.coefficients.features(),
        ];
        let mut cuts: Vec<f64> = (left.nodes.iter().chain(&right.nodes))
            .chain(
                features[0]
                    .knots
                    .iter()
                    .chain(&features[0].breaks)
                    .chain(&features[1].breaks),
            )
            .copied()
            .collect();
        for &centre in &features[0].landmarks {
            let element = left.locate(centre);
            let length = left.nodes[element + 1] - left.nodes[element];
            let steps = (1..8).map(|k| length * 0.125f64.powi(k));
            let ladder = steps.flat_map(|step| [centre - step, centre + step]);
            let ladder: Vec<f64> = ladder.chain([centre]).collect();
            let inside = ladder.iter().copied().filter(|z| low < *z && *z < high);
            let span = [ladder[0].max(low), ladder[1].min(high)];
            if span[0] < span[1] && !self.is_smooth(span, inside.collect()) {
                cuts.extend(ladder);
            }
        }
        cuts.retain(|z| (low..=high).contains(z));
        cuts.sort_by(f64::total_cmp);
        cuts.dedup();
        cuts
    }

    /// Whether a polynomial on the span gives the observable at these probes, so that no narrow
    /// peak hides there from the usual rule.
    fn is_smooth(&self, [a, b]: [f64; 2], probes: Vec<f64>) -> bool {
        const NODES: usize = 24;
        let angles = (0..NODES).map(|k| PI * (k as f64 + 0.5) / NODES as f64);
        let nodes = (angles.clone()).map(|angle| a + 0.5 * (b - a) * (1.0 - angle.cos()));
        let points: Vec<f64> = nodes.chain(probes).collect();
        let Ok(values) = self.observable.matrix.sample(&points) else {
            return false;
        };
        let values = matrices::<T>(values, self.fields[0].channels);
        let weights: Vec<f64> = angles
            .zip([1.0, -1.0].iter().cycle())
            .map(|(angle, sign)| sign * angle.sin())
            .collect();
        let mut misses = Matrix::zeros(points.len(), points.len() - NODES);
        for (col, z) in points[NODES..].iter().enumerate() {
            let terms = weights.iter().zip(&points).map(|(w, node)| w / (z - node));
            let sum: f64 = terms.clone().sum();
            (misses.col_mut(col).iter_mut().zip(terms))
                .for_each(|(entry, term)| *entry = T::ONE * (term / sum));
            misses[(NODES + col, col)] = -T::ONE;
        }
        let allowed = (1e-2 * self.problem.tolerance).max(1e-13) * values.largest();
        allowed.is_finite() && values.times(&misses).largest() <= allowed
    }

    fn piece(&self, a: f64, b: f64) -> Result<Arc<Piece<T>>, Fault> {
        const MOST_KEPT: usize = 2000;
        let key = [a, b].map(f64::to_bits);
        let kept = || (self.kept).map(|kept| kept.0.lock().unwrap_or_else(PoisonError::into_inner));
        if let Some(piece) = kept().and_then(|kept| kept.get(&key).cloned()) {
            return Ok(piece);
        }
        let degree = |field: &Field<T>| field.mesh.degrees[field.mesh.locate(0.5 * (a + b))];
        let count = degree(self.fields[0]).max(degree(self.fields[1])) + 3;
        let (points, mut shares): (Vec<f64>, Vec<f64>) = gauss(count).on(a, b).unzip();
        let weights = self.problem.coefficients.weights(&points)?.weight;
        (shares.iter_mut().zip(weights)).for_each(|(share, weight)| *share *= weight);
        let piece = Arc::new(Piece::new(self.fields, points, shares));
        if let Some(mut kept) = kept() {
            // Pieces that end at a moving jump never come again.
            if kept.len() >= MOST_KEPT {
                kept.clear();
            }
            kept.insert(key, piece.clone());
        }
        Ok(piece)
    }

    fn on(&self, a: f64, b: f64) -> Result<Terms<T>, Fault> {
        let piece = self.piece(a, b)?;
        let values = matrices::<T>(
            self.observable.matrix.sample(&piece.points)?,
            self.fields[0].channels,
        );
        if !values.largest().is_finite() {
            return Err(Fault::bad_input(
                &format!("observables.{}", self.observable.name),
                format!(
                    "the observable is infinite between {} = {a:.6e} and {b:.6e}",
                    self.problem.axis.name
                ),
                "its integral must converge: soften it, or limit it with `if`",
            ));
        }
        Ok(Terms(piece, values))
    }
}
