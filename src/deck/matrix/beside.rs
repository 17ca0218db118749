//! Matrices and weights beside a point, as functions of the logarithm of the distance from it.

use std::sync::Arc;

use num_complex::Complex64;

use super::{Body, Matrix, Term};
use crate::deck::reader::Locator;
use crate::formula::{Input, Program};
use crate::model::{Fault, Features, MatrixFunction, Values};

/// The logarithms of the distances that an interval covers on one side of `point`.
pub(super) fn interval_beside(on: [f64; 2], point: f64, direction: f64) -> [f64; 2] {
    let [a, b] = on.map(|z| ((z - point) * direction).max(0.0).ln());
    [a.min(b), a.max(b)]
}

impl Matrix {
    /// `None` if a table gives one of the terms there.
    pub(super) fn rewritten_beside(&self, point: f64, direction: f64) -> Option<Self> {
        let rewritten = |program: &Program| program.beside(point, direction);
        let term = |term: &Term| {
            Some(Term {
                on: interval_beside(term.on, point, direction),
                body: match &term.body {
                    Body::Scaled(factor, constant) => {
                        Body::Scaled(factor.as_ref().map(rewritten), constant.clone())
                    }
                    Body::Elements(program) => Body::Elements(rewritten(program)),
                    Body::Tabulated(_) => return None,
                },
            })
        };
        let mut frame = self.frame.clone();
        frame.variable = format!("log|{} − {point}|", frame.variable);
        Some(Self {
            terms: self.terms.iter().map(term).collect::<Option<_>>()?,
            varying: (self.varying.as_ref()).map(|terms| terms.beside(point, direction)),
            deltas: Vec::new(),
            features: Features::default(),
            name: self.name.clone(),
            span: self.span.clone(),
            locator: self.locator.clone(),
            frame,
            ..*self
        })
    }
}

/// A factor times a real formula, if there is one.
struct Scalar(f64, Option<(Program, Locator)>);

/// A weight as `Coefficients::weights_beside` gives it.
pub fn weight_beside(
    factor: f64,
    formula: Option<(&Program, &Locator)>,
    point: f64,
    direction: f64,
) -> Arc<dyn MatrixFunction> {
    let formula = formula.map(|(own, locator)| (own.beside(point, direction), locator.clone()));
    Arc::new(Scalar(factor, formula))
}

impl MatrixFunction for Scalar {
    fn is_complex(&self) -> bool {
        false
    }

    fn sample(&self, points: &[f64]) -> Result<Values, Fault> {
        let Some((program, locator)) = &self.1 else {
            return Ok(Values::Real(vec![self.0; points.len()]));
        };
        let values = program.eval_real(&[Input::Points(points)]);
        let values = values.map_err(|error| locator.fault(error))?;
        Ok(Values::Real(values.iter().map(|v| self.0 * v).collect()))
    }

    fn continued(&self, from: f64, points: &[Complex64]) -> Option<Vec<Complex64>> {
        let Some((program, _)) = &self.1 else {
            return Some(vec![self.0.into(); points.len()]);
        };
        let values = program.continued(from, points)?;
        Some(values.iter().map(|value| self.0 * value).collect())
    }
}
