//! Eigenstates of the equation as it is at one time.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use num_complex::Complex64;

use crate::fem::Field;
use crate::model::{
    Changing, Coefficients, Delta, End, Fault, Features, MatrixFunction, Problem, Sparse, Values,
    Waveform, Weights,
};
use crate::solve::bound;

/// The equation at one time, in its first channels.
struct Frozen {
    inner: Arc<dyn Coefficients>,
    time: f64,
    kept: usize,
    features: Features,
    deltas: Vec<Delta>,
}

/// V with its terms in t.
fn potential(of: &dyn Coefficients, points: &[f64], time: f64) -> Result<Sparse, Fault> {
    super::measure::sample(of.potential(), of.channels(), points, time)
}

impl Frozen {
    fn whole(&self, matrices: &Sparse, places: usize) -> Values {
        let n = self.kept;
        let pattern: Vec<_> = (0..n * n).map(|k| [k % n, k / n]).collect();
        let values = Values::Complex(matrices.on(&pattern, places));
        match MatrixFunction::is_complex(self) {
            true => values,
            false => Values::Real(values.real_parts()),
        }
    }
}

impl MatrixFunction for Frozen {
    fn is_complex(&self) -> bool {
        self.inner.potential().is_complex()
    }

    fn sample(&self, points: &[f64]) -> Result<Values, Fault> {
        Ok(self.whole(&potential(&*self.inner, points, self.time)?, points.len()))
    }

    fn deltas(&self) -> &[Delta] {
        &self.deltas
    }
}

impl Coefficients for Frozen {
    fn channels(&self) -> usize {
        self.kept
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

fn freeze(problem: &Problem, time: f64, kept: usize) -> Result<Problem, Fault> {
    let (inner, mut problem) = (&problem.coefficients, problem.clone());
    problem.observables.clear();
    let mut frozen = Frozen {
        inner: inner.clone(),
        time,
        kept,
        features: inner.features().clone(),
        deltas: inner.potential().deltas().to_vec(),
    };
    match inner.potential().drive() {
        None if kept == inner.channels() => return Ok(problem),
        None => {}
        Some(drive) => {
            frozen.features.merge(&drive.features(time));
            let (pattern, strengths) = (drive.pattern(), drive.delta_strengths(time)?);
            for (at, terms) in
                (drive.delta_places().into_iter()).zip(strengths.chunks(pattern.len()))
            {
                let matrix = frozen.whole(&Sparse::default().plus(pattern, terms), 1);
                frozen.deltas.push(Delta { at, matrix });
            }
        }
    }
    frozen.deltas.sort_by(|a, b| a.at.total_cmp(&b.at));
    problem.coefficients = Arc::new(frozen);
    Ok(problem)
}

/// Whether an eigenstate of the first channels is that of all: it does not couple to the others,
/// and their potential lies above its energy, by Gershgorin's bound.
fn is_complete(
    problem: &Problem,
    time: f64,
    energy: f64,
    field: &Field<Complex64>,
) -> Result<bool, Fault> {
    let (coefficients, kept, nodes) = (&*problem.coefficients, field.channels, &field.mesh.nodes);
    let inner = |span: &[f64]| [0.1, 0.3, 0.5, 0.7, 0.9].map(|s| span[0] + s * (span[1] - span[0]));
    let mut points: Vec<f64> = nodes.windows(2).flat_map(inner).collect();
    let (values, covered) = (field.at(&points), points.len());
    let [low, high] = [nodes[0], nodes[nodes.len() - 1]];
    let reaches = (-12..24).map(|k| (high - low) * (0.25 * f64::from(k)).exp2());
    let others = reaches.flat_map(|reach| [low - reach, high + reach]);
    let [first, last] = problem.axis.range;
    points.extend(others.filter(|&z| first < z && z < last));
    points.extend(&coefficients.features().landmarks);
    let Ok(matrices) = potential(coefficients, &points, time) else {
        return Ok(false);
    };
    let allowed = 1e-3 * problem.tolerance * values.largest();
    Ok((0..points.len()).all(|k| {
        let mut rows = vec![(-energy, Complex64::ZERO); coefficients.channels()];
        for (&[row, col], value) in matrices.at(k) {
            rows[row].0 += if row == col { value.re } else { -value.norm() };
            if col < kept && k < covered {
                rows[row].1 += value * values[(k * kept + col, 0)];
            }
        }
        (rows[kept..].iter()).all(|(gap, source)| source.norm() < allowed * gap)
    }))
}

/// Many channels are dear to solve together, and a low state may need only the first few.
fn find(
    problem: &Problem,
    number: usize,
    time: f64,
) -> Result<Option<[Field<Complex64>; 2]>, Fault> {
    let (coefficients, n) = (&problem.coefficients, problem.coefficients.channels());
    let potential = coefficients.potential();
    let is_plain = coefficients.coupling().is_none()
        && potential.deltas().is_empty()
        && potential
            .drive()
            .is_none_or(|drive| drive.delta_places().is_empty())
        && !(problem.axis.ends.iter()).any(|end| matches!(end, End::Robin(_) | End::Tail(_)));
    for kept in [4, 8, 16, 32]
        .into_iter()
        .filter(|kept| is_plain && 3 * kept <= n)
    {
        if let Ok(Some((energy, fields))) = bound::eigenstate(&freeze(problem, time, kept)?, number)
            && is_complete(problem, time, energy.re, &fields[1])?
        {
            return Ok(Some(fields));
        }
    }
    Ok(bound::eigenstate(&freeze(problem, time, n)?, number)?.map(|(_, fields)| fields))
}

/// A function, and the number of channels, of which the later may be empty.
struct Eigenstate(Field<Complex64>, usize);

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
        let mut values = Vec::with_capacity(points.len() * self.1);
        for own in self.0.at(points).entries().chunks(self.0.channels) {
            values.extend(own);
            values.resize(values.len() + self.1 - own.len(), Complex64::ZERO);
        }
        Ok(values)
    }
}

/// The state from a poorer and from a richer mesh. `key` is what the deck asks for it under.
pub fn eigenstate(
    problem: &Problem,
    number: usize,
    time: f64,
    key: &str,
) -> Result<[Arc<dyn Waveform>; 2], Fault> {
    let found = find(problem, number, time).map_err(|mut fault| {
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
    Ok(waves(fields, problem.coefficients.channels()))
}

fn waves(fields: [Field<Complex64>; 2], channels: usize) -> [Arc<dyn Waveform>; 2] {
    fields.map(|field| Arc::new(Eigenstate(field, channels)) as Arc<dyn Waveform>)
}

/// Neighbouring states of one channel cost little more than one. Gives none where that does not
/// pay, or fails: `eigenstate` then says which state is at fault.
pub fn neighbours(
    problem: &Problem,
    numbers: &BTreeSet<usize>,
    time: f64,
) -> BTreeMap<usize, [Arc<dyn Waveform>; 2]> {
    let found = || {
        let (&first, &last) = numbers.first().zip(numbers.last())?;
        if problem.coefficients.channels() > 1 || !(1..3 * numbers.len()).contains(&(last - first))
        {
            return None;
        }
        let states = bound::eigenstates(&freeze(problem, time, 1).ok()?, first, last).ok()??;
        Some(
            (first..)
                .zip(states)
                .map(|(number, (_, fields))| (number, waves(fields, 1)))
                .collect(),
        )
    };
    found().unwrap_or_default()
}
