//! States, sources and kicks that are written as formulas.

use std::sync::Arc;

use num_complex::Complex64;

use super::file::Tabulated;
use crate::deck::matrix::{Frame, Timed, compile_elements};
use crate::deck::node::{Node, Value};
use crate::deck::reader::Reader;
use crate::model::{Changing, Fault, Features, Impulse, State, Waveform};

const HIGHEST_STATE: usize = 1_000_000;

/// A state in any of its forms.
pub fn state(reader: &Reader, frame: &Frame, node: &Node) -> Result<State, Fault> {
    if !matches!(node.value, Value::Table(_)) {
        return formulas(reader, frame, node).map(State::Given);
    }
    if node.get("file").is_some() {
        return Ok(State::Given(Arc::new(Tabulated::read(
            reader, frame, node,
        )?)));
    }
    node.check_keys(&["state", "instantaneous", "file"])?;
    Ok(State::Eigenstate {
        number: reader.integer(node.require("state", "1")?, 1..=HIGHEST_STATE)?,
        instantaneous: node.get("instantaneous").map_or(Ok(false), Node::flag)?,
    })
}

/// A formula for each channel, or one in `row` for all.
pub fn formulas(reader: &Reader, frame: &Frame, node: &Node) -> Result<Arc<dyn Waveform>, Fault> {
    let (items, channels) = (node.one_or_more(), frame.channels);
    let formulas = items.iter().map(|item| reader.formula(item));
    let formulas = formulas.collect::<Result<Vec<_>, _>>()?;
    let is_indexed = node.items().is_none() && reader.scope.uses(&formulas[0], "row");
    if formulas.len() != channels && !is_indexed {
        let given = match formulas.len() {
            1 => "1 formula".to_owned(),
            count => format!("{count} formulas"),
        };
        return Err(node.fault(
            format!(
                "`{}` has {given}, but the number of channels is {channels}",
                node.key
            ),
            "list one for each channel, with 0 for an empty one, or write one formula in `row`",
        ));
    }
    let mut compiler = reader.scope.compiler(&Timed::variables(frame));
    for (formula, row) in formulas.iter().cycle().zip(1..=channels) {
        reader.locate(compiler.push(formula, &[("row", row as f64)]))?;
    }
    Ok(Arc::new(Timed::new(reader, frame, node, compiler.finish())))
}

impl Waveform for Timed {
    fn depends_on_time(&self) -> bool {
        self.program.depends_on(1)
    }

    fn sample(&self, points: &[f64], time: f64) -> Result<Vec<Complex64>, Fault> {
        Timed::sample(self, points, time)
    }
}

/// Ψ ← F·Ψ, or Ψ ← exp(−iF)·Ψ, where F is a number or a matrix.
pub struct Kick {
    formulas: Timed,
    channels: usize,
    is_phase: bool,
}

impl Kick {
    pub fn read(reader: &Reader, frame: &Frame, table: &Node) -> Result<Self, Fault> {
        let node = match (table.get("factor"), table.get("phase")) {
            (Some(_), Some(phase)) => {
                let help = "`phase = F` is the factor exp(−iF)";
                return Err(phase.key_fault("a kick takes `factor` or `phase`, not both", help));
            }
            (None, Some(phase)) => phase,
            _ => table.require("factor", "\"exp(-0.5i*x)\"")?,
        };
        let program = compile_elements(reader, node, frame.channels, &Timed::variables(frame))?;
        Ok(Self {
            formulas: Timed::new(reader, frame, node, program),
            channels: frame.channels,
            is_phase: node.key == "phase",
        })
    }
}

fn product(matrix: &[Complex64], vector: &[Complex64]) -> Vec<Complex64> {
    let n = vector.len();
    let element = |row: usize| (0..n).map(|col| matrix[col * n + row] * vector[col]).sum();
    (0..n).map(element).collect()
}

/// Applies exp(−i·matrix) as Taylor series of pieces whose norm is below 1.
fn rotate(matrix: &[Complex64], vector: &mut [Complex64]) {
    const TERMS: u32 = 19;
    let column_sum = |column: &[Complex64]| column.iter().map(|e| e.l1_norm()).sum::<f64>();
    let norm = matrix
        .chunks(vector.len())
        .map(column_sum)
        .fold(0.0, f64::max);
    let pieces = norm.ceil().clamp(1.0, 1e5);
    for _ in 0..pieces as usize {
        let mut term = vector.to_vec();
        for power in 1..=TERMS {
            term = product(matrix, &term);
            for (term, sum) in term.iter_mut().zip(&mut *vector) {
                *term *= -Complex64::I / (pieces * f64::from(power));
                *sum += *term;
            }
        }
    }
}

impl Changing for Kick {
    fn features(&self, time: f64) -> Features {
        self.formulas.features(time)
    }
}

impl Impulse for Kick {
    fn apply(&self, points: &[f64], time: f64, values: &mut [Complex64]) -> Result<(), Fault> {
        let samples = self.formulas.sample(points, time)?;
        let matrices = samples.chunks(self.formulas.program.outputs());
        for (matrix, vector) in matrices.zip(values.chunks_mut(self.channels)) {
            match (matrix, self.is_phase) {
                (&[phase], true) => vector
                    .iter_mut()
                    .for_each(|v| *v *= (-Complex64::I * phase).exp()),
                (&[factor], false) => vector.iter_mut().for_each(|v| *v *= factor),
                (_, true) => rotate(matrix, vector),
                (_, false) => vector.copy_from_slice(&product(matrix, vector)),
            }
        }
        Ok(())
    }
}
