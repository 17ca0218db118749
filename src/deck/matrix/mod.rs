//! V, Q or an observable: a sum of terms, each a matrix that holds on an interval, and δ terms.

mod beside;
mod drive;
mod elements;
mod frame;
mod multivariate;
mod read;
mod scalar;
mod symmetry;
mod tabulated;

use std::sync::Arc;

use num_complex::Complex64;

pub use beside::weight_beside;
pub use drive::Timed;
pub use elements::{compile_elements, spread, uses_indices};
pub use frame::Frame;
pub use multivariate::Setting;
pub use read::size_of_literal;
pub use symmetry::Symmetry;
pub use tabulated::size_of_table;

use super::error::fault_at;
use super::reader::{Locator, show};
use super::source::Span;
use crate::formula::Program;
use crate::model::{Delta, Drive, Fault, Features, MatrixFunction, Values};
use drive::{Support, Varying};
use scalar::Scalar;
use tabulated::Tabulated;

/// Noise is not looked for in more matrix elements than this.
const MOST_NOISE_ELEMENTS: usize = 1_000_000;

pub struct Matrix {
    frame: Frame,
    terms: Vec<Term>,
    deltas: Vec<Delta>,
    varying: Option<Varying>,
    features: Features,
    is_complex: bool,
    /// What each sample is checked for: nothing, if every term has its symmetry by construction.
    unproven: Symmetry,
    name: String,
    span: Span,
    locator: Locator,
}

struct Term {
    /// It holds from the first point up to, but not at, the second.
    on: [f64; 2],
    body: Body,
}

impl Term {
    fn holds_at(&self, point: f64) -> bool {
        self.on[0] <= point && point < self.on[1]
    }
}

enum Body {
    /// A formula, or else 1, times a constant matrix.
    Scaled(Option<Program>, Constant),
    /// A formula for each element, by columns.
    Elements(Program),
    Tabulated(Tabulated),
}

/// The elements of a constant matrix that are not zero, each with its index by columns.
type Constant = Vec<(usize, Complex64)>;

impl Matrix {
    pub fn features(&self) -> &Features {
        &self.features
    }

    pub fn is_zero(&self) -> bool {
        self.terms.is_empty() && self.deltas.is_empty()
    }

    /// The matrix at each point, checked.
    fn checked<T: Scalar>(&self, points: &[f64]) -> Result<Vec<T>, Fault> {
        let size = self.frame.channels.pow(2);
        let mut sum: Vec<T> = match &self.terms[..] {
            // A lone term that has all its elements needs no second copy of them.
            [
                term @ Term {
                    body: Body::Elements(program),
                    ..
                },
            ] if points.iter().all(|&x| term.holds_at(x)) => self.evaluate(program, points)?,
            [
                term @ Term {
                    body: Body::Scaled(Some(program), constant),
                    ..
                },
            ] if size == 1
                && constant[0].1 == Complex64::ONE
                && points.iter().all(|&x| term.holds_at(x)) =>
            {
                self.evaluate(program, points)?
            }
            _ => self.sum(points)?,
        };
        let point = |k: usize| format!("{} = {}", self.frame.variable, show(points[k]));
        // Without an early exit the first pass runs in vector instructions.
        if self.terms.len() > 1
            && (sum.iter()).fold(false, |found, value| found | value.complex().is_nan())
            && let Some(index) = sum.iter().position(|value| value.complex().is_nan())
        {
            let message = format!(
                "the terms of `{}` add up to ∞ − ∞ at {}",
                self.name,
                point(index / size)
            );
            return Err(fault_at(
                &self.span,
                message,
                "write those terms as one formula",
            ));
        }
        self.unproven.enforce(
            &mut sum,
            self.frame.channels,
            (&self.name, &self.span),
            point,
        )?;
        Ok(sum)
    }

    fn evaluate<T: Scalar>(&self, program: &Program, points: &[f64]) -> Result<Vec<T>, Fault> {
        T::evaluate(program, points).map_err(|error| self.locator.fault(error))
    }

    fn sum<T: Scalar>(&self, points: &[f64]) -> Result<Vec<T>, Fault> {
        let mut sum = vec![T::default(); points.len() * self.frame.channels.pow(2)];
        let (mut indices, mut inside) = (Vec::new(), Vec::new());
        // Constants come first, so that those which cancel leave no rounding in the rest.
        let is_constant = |term: &&Term| matches!(term.body, Body::Scaled(None, _));
        let others = self.terms.iter().filter(|term| !is_constant(term));
        for term in self.terms.iter().filter(is_constant).chain(others) {
            indices.clear();
            indices.extend((0..points.len()).filter(|&k| term.holds_at(points[k])));
            inside.clear();
            inside.extend(indices.iter().map(|&k| points[k]));
            if !inside.is_empty() {
                self.add(&term.body, &inside, &indices, &mut sum)?;
            }
        }
        Ok(sum)
    }

    /// Adds `body` at each of `points` to the matrix of `sum` that `indices` gives for it.
    fn add<T: Scalar>(
        &self,
        body: &Body,
        points: &[f64],
        indices: &[usize],
        sum: &mut [T],
    ) -> Result<(), Fault> {
        let size = self.frame.channels.pow(2);
        let values = match body {
            Body::Scaled(factor, constant) => {
                let factors = match factor {
                    Some(program) => self.evaluate(program, points)?,
                    None => vec![T::from(1.0); points.len()],
                };
                for (factor, k) in factors.iter().zip(indices) {
                    let matrix = &mut sum[k * size..][..size];
                    for &(index, element) in constant {
                        matrix[index] += factor.times(element);
                    }
                }
                return Ok(());
            }
            Body::Elements(program) => self.evaluate(program, points)?,
            Body::Tabulated(table) => table.sample(points, &self.frame.variable)?,
        };
        for (matrix, k) in values.chunks_exact(size).zip(indices) {
            for (total, &element) in sum[k * size..][..size].iter_mut().zip(matrix) {
                *total += element;
            }
        }
        Ok(())
    }
}

impl MatrixFunction for Matrix {
    fn is_complex(&self) -> bool {
        self.is_complex
    }

    fn sample(&self, points: &[f64]) -> Result<Values, Fault> {
        if self.is_complex {
            self.checked(points).map(Values::Complex)
        } else {
            self.checked(points).map(Values::Real)
        }
    }

    fn noise(&self, points: &[f64]) -> Vec<f64> {
        let size = self.frame.channels.pow(2);
        if size * points.len() > MOST_NOISE_ELEMENTS {
            return Vec::new();
        }
        let mut sum = vec![0.0; points.len() * size];
        for term in &self.terms {
            let (Body::Scaled(Some(program), _) | Body::Elements(program)) = &term.body else {
                continue;
            };
            let errors = program.noise(points);
            let pairs = sum.chunks_mut(size).zip(errors.chunks(program.outputs()));
            for ((matrix, errors), _) in pairs.zip(points).filter(|(_, z)| term.holds_at(**z)) {
                match &term.body {
                    Body::Scaled(_, constant) => (constant.iter())
                        .for_each(|&(index, element)| matrix[index] += errors[0] * element.re),
                    _ => (matrix.iter_mut().zip(errors)).for_each(|(sum, error)| *sum += error),
                }
            }
        }
        sum
    }

    fn deltas(&self) -> &[Delta] {
        &self.deltas
    }

    fn drive(&self) -> Option<&dyn Drive> {
        self.varying.as_ref().map(|terms| terms as &dyn Drive)
    }

    fn beside(&self, point: f64, direction: f64) -> Option<Arc<dyn MatrixFunction>> {
        Some(Arc::new(self.rewritten_beside(point, direction)?))
    }

    fn continued(&self, from: f64, points: &[Complex64]) -> Option<Vec<Complex64>> {
        let size = self.frame.channels.pow(2);
        let mut sum = vec![Complex64::ZERO; points.len() * size];
        for term in self.terms.iter().filter(|term| term.holds_at(from)) {
            match &term.body {
                Body::Scaled(factor, constant) => {
                    let factors = match factor {
                        Some(program) => program.continued(from, points)?,
                        None => vec![Complex64::ONE; points.len()],
                    };
                    for (matrix, factor) in sum.chunks_mut(size).zip(factors) {
                        constant
                            .iter()
                            .for_each(|&(index, element)| matrix[index] += factor * element);
                    }
                }
                Body::Elements(program) => {
                    let values = program.continued(from, points)?;
                    sum.iter_mut()
                        .zip(values)
                        .for_each(|(total, value)| *total += value);
                }
                Body::Tabulated(_) => return None,
            }
        }
        Some(sum)
    }
}
