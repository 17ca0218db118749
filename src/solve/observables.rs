//! Integrals ∫ w Ψ†·O·Φ dz of an observable between functions on meshes.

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

struct Integrand<'a, T> {
    problem: &'a Problem,
    observable: &'a Observable,
    fields: [&'a Field<T>; 2],
}

/// Weighted values of Ψ and values of OΦ at some points, as `Field::at` lays them out.
type Terms<T> = [Matrix<T>; 2];

/// `level` deepens the quadrature, so that a divergent integral differs between levels.
pub fn integrate<T: Scalar>(
    problem: &Problem,
    observable: &Observable,
    fields: [&Field<T>; 2],
    level: usize,
) -> Result<Integrals, Fault> {
    if observable.matrix.is_complex() && !T::IS_COMPLEX {
        let [left, right] = fields.map(|field| field.change(Matrix::to_complex));
        return integrate(problem, observable, [&left, &right], level);
    }
    let integrand = Integrand {
        problem,
        observable,
        fields,
    };
    let mut values = Matrix::zeros(fields[0].functions(), fields[1].functions());
    let mut sizes = vec![0.0; values.cols()];
    let mut add = |[left, right]: &Terms<T>| {
        multiply_add(
            values.view_mut(),
            T::ONE,
            left.adjoint().view(),
            right.view(),
        );
        for (col, size) in sizes.iter_mut().enumerate() {
            let pairs = left
                .col(col.min(left.cols() - 1))
                .iter()
                .zip(right.col(col));
            *size += pairs
                .map(|(&a, &b)| (a * b).square_modulus().sqrt())
                .sum::<f64>();
        }
    };
    for delta in observable.matrix.deltas() {
        let strength = matrices(delta.matrix.clone(), fields[0].channels);
        add(&integrand.terms(&[delta.at], &[problem.weight_at(delta.at)?], &strength));
    }

    let mut pending = Vec::new();
    let mut total = 0.0;
    for piece in integrand.cuts().windows(2) {
        let (sum, size) = witness(&integrand.on(piece[0], piece[1])?);
        pending.push((piece[0], piece[1], sum, 0));
        total += size;
    }
    let mut budget = 20_000;
    while let Some((a, b, whole, depth)) = pending.pop() {
        let middle = 0.5 * (a + b);
        let halves = [integrand.on(a, middle)?, integrand.on(middle, b)?];
        let sums = [witness(&halves[0]).0, witness(&halves[1]).0];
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

/// One number that every matrix element enters, and its size without cancellation.
fn witness<T: Scalar>([left, right]: &Terms<T>) -> (T, f64) {
    let blend = |terms: &Matrix<T>, seed| terms.times(&Matrix::scrambled(terms.cols(), 1, seed));
    let (left, right) = (blend(left, 1), blend(right, 2));
    let products = left
        .entries()
        .iter()
        .zip(right.entries())
        .map(|(&a, &b)| a * b);
    products.fold((T::ZERO, 0.0), |(sum, size), term| {
        (sum + term, size + term.size())
    })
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
            cuts.extend(
                steps
                    .flat_map(|step| [centre - step, centre + step])
                    .chain([centre]),
            );
        }
        cuts.retain(|z| (low..=high).contains(z));
        cuts.sort_by(f64::total_cmp);
        cuts.dedup();
        cuts
    }

    fn on(&self, a: f64, b: f64) -> Result<Terms<T>, Fault> {
        let degree = |field: &Field<T>| field.mesh.degrees[field.mesh.locate(0.5 * (a + b))];
        let count = degree(self.fields[0]).max(degree(self.fields[1])) + 3;
        let (points, mut shares): (Vec<f64>, Vec<f64>) = gauss(count).on(a, b).unzip();
        let weights = self.problem.coefficients.weights(&points)?.weight;
        shares
            .iter_mut()
            .zip(weights)
            .for_each(|(share, weight)| *share *= weight);
        let values = matrices::<T>(
            self.observable.matrix.sample(&points)?,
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
        Ok(self.terms(&points, &shares, &values))
    }

    fn terms(&self, points: &[f64], shares: &[f64], operator: &Matrix<T>) -> Terms<T> {
        let n = self.fields[0].channels;
        let [left, right] = self.fields.map(|field| field.at(points));
        let mut applied = Matrix::zeros(right.rows(), right.cols());
        for k in 0..points.len() {
            let operator = Matrix::from_columns(n, n, operator.col(k).to_vec());
            let target = applied.view_mut().subrows_mut(k * n, n);
            multiply_add(
                target,
                T::ONE,
                operator.view(),
                right.view().subrows(k * n, n),
            );
        }
        let weighted = |row: usize, col: usize| left[(row, col)] * shares[row / n];
        [Matrix::from_fn(left.rows(), left.cols(), weighted), applied]
    }
}
