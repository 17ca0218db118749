//! Eigenstates of the equation as it is at one time.

use std::sync::Arc;

use num_complex::Complex64;

use super::space::complex;
use crate::fem::Field;
use crate::model::{
    Changing, Coefficients, Delta, Fault, Features, MatrixFunction, Problem, Values, Waveform,
    Weights,
};
use crate::solve::bound;

struct Frozen {
    inner: Arc<dyn Coefficients>,
    time: f64,
    features: Features,
    deltas: Vec<Delta>,
}

impl Frozen {
    /// Adds the elements of the terms in t to whole matrices.
    fn add(&self, mut matrices: Vec<Complex64>, terms: &[Complex64]) -> Values {
        let (n, pattern) = (
            self.inner.channels(),
            self.inner
                .potential()
                .drive()
                .map_or(&[][..], |d| d.pattern()),
        );
        for (matrix, terms) in matrices
            .chunks_mut(n * n)
            .zip(terms.chunks(pattern.len().max(1)))
        {
            (pattern.iter().zip(terms))
                .for_each(|([row, col], term)| matrix[col * n + row] += term);
        }
        match MatrixFunction::is_complex(self) {
            true => Values::Complex(matrices),
            false => Values::Real(matrices.iter().map(|entry| entry.re).collect()),
        }
    }
}

impl MatrixFunction for Frozen {
    fn is_complex(&self) -> bool {
        self.inner.potential().is_complex()
    }

    fn sample(&self, points: &[f64]) -> Result<Values, Fault> {
        let potential = self.inner.potential();
        let terms = potential
            .drive()
            .map_or(Ok(Vec::new()), |drive| drive.sample(points, self.time))?;
        Ok(self.add(complex(potential.sample(points)?), &terms))
    }

    fn deltas(&self) -> &[Delta] {
        &self.deltas
    }
}

impl Coefficients for Frozen {
    fn channels(&self) -> usize {
        self.inner.channels()
    }

    fn weights(&self, points: &[f64]) -> Result<Weights, Fault> {
        self.inner.weights(points)
    }

    fn has_constant_weights(&self) -> bool {
        self.inner.has_constant_weights()
    }

    fn potential(&self) -> &dyn MatrixFunction {
        self
    }

    fn coupling(&self) -> Option<&dyn MatrixFunction> {
        self.inner.coupling()
    }

    fn features(&self) -> &Features {
        &self.features
    }
}

fn freeze(problem: &Problem, time: f64) -> Result<Problem, Fault> {
    let (inner, mut problem) = (&problem.coefficients, problem.clone());
    problem.observables.clear();
    let Some(drive) = inner.potential().drive() else {
        return Ok(problem);
    };
    let mut frozen = Frozen {
        inner: inner.clone(),
        time,
        features: drive.features(time),
        deltas: inner.potential().deltas().to_vec(),
    };
    frozen.features.merge(inner.features());
    let strengths = drive.delta_strengths(time)?;
    for (at, terms) in drive
        .delta_places()
        .into_iter()
        .zip(strengths.chunks(drive.pattern().len()))
    {
        let matrix = frozen.add(vec![Complex64::ZERO; inner.channels().pow(2)], terms);
        frozen.deltas.push(Delta { at, matrix });
    }
    frozen.deltas.sort_by(|a, b| a.at.total_cmp(&b.at));
    problem.coefficients = Arc::new(frozen);
    Ok(problem)
}

struct Eigenstate(Field<Complex64>);

impl Changing for Eigenstate {
    fn features(&self, _: f64) -> Features {
        Features {
            knots: self.0.mesh.nodes.clone(),
            ..Features::default()
        }
    }
}

impl Waveform for Eigenstate {
    fn sample(&self, points: &[f64], _: f64) -> Result<Vec<Complex64>, Fault> {
        Ok(self.0.at(points).entries().to_vec())
    }
}

/// The state from a poorer and from a richer mesh. `key` is what the deck asks for it under.
pub fn eigenstate(
    problem: &Problem,
    number: usize,
    time: f64,
    key: &str,
) -> Result<[Arc<dyn Waveform>; 2], Fault> {
    let found = bound::eigenfunction(&freeze(problem, time)?, number).map_err(|mut fault| {
        fault.message = format!(
            "state {number} at t = {time} was not found: {}",
            fault.message
        );
        fault
    })?;
    let fields = found.ok_or_else(|| {
        let message = format!("at t = {time} the equation has no bound state {number}");
        Fault::bad_input(
            key,
            message,
            "ask for a lower one, or write the state as a formula",
        )
    })?;
    Ok(fields.map(|field| Arc::new(Eigenstate(field)) as Arc<dyn Waveform>))
}
