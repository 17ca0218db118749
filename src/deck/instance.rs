//! A deck read for one set of parameter values: its problem and its stages.

use std::sync::Arc;

use super::matrix::{Frame, Matrix, Symmetry};
use super::node::Node;
use super::reader::{Reader, agree, show};
use super::{FORMAT, Stage, axis, equation, keys};
use crate::formula::Scope;
use crate::model::{Axis, Fault, Observable, Output, Problem};

const DEFAULT_TOLERANCE: f64 = 1e-9;

pub struct Instance {
    pub problem: Problem,
    /// In the order written.
    pub stages: Vec<Stage>,
    pub warnings: Vec<String>,
    pub(super) scope: Scope,
}

/// Checks the top-level keys, before any formula is looked at.
pub fn check_outline(root: &Node) -> Result<(), Fault> {
    if let Some(format) = root.get("format")
        && format.to_json() != FORMAT
    {
        let message = format!("this version of kantor reads only decks of format {FORMAT}");
        let help = format!("update kantor, or write `format = {FORMAT}`");
        return Err(format.fault(message, help));
    }
    root.refuse(keys::UNSUPPORTED)?;
    root.check_keys(&[keys::SETTINGS, keys::TABLES, Stage::NAMES].concat())?;
    root.get("title").map(Node::text).transpose().map(drop)
}

pub fn read(reader: Reader) -> Result<Instance, Fault> {
    let root = reader.root;
    super::stage::check_time(&reader)?;
    let table = axis::table(&reader)?;
    let channels = equation::channels(&reader, table)?;
    let axis = axis::read(&reader, table, channels)?;
    let frame = Frame::new(&axis, channels);
    let coefficients = Arc::new(equation::read(&reader, table, &frame)?);

    let stages = root
        .entries()
        .iter()
        .filter_map(|table| Stage::read(&reader, table));
    let stages = stages.collect::<Result<Vec<_>, _>>()?;
    if stages.is_empty() {
        let help = "add a stage, such as [bound] with `count = 5`";
        return Err(Fault::bad_input(
            "",
            "the deck asks nothing of its equation",
            help,
        ));
    }
    let problem = Problem {
        observables: observables(&reader, &frame, &stages)?,
        output: output(&reader, &axis)?,
        tolerance: tolerance(&reader)?,
        coefficients,
        axis,
    };
    Ok(Instance {
        problem,
        stages,
        warnings: reader.warnings.into_inner(),
        scope: reader.scope,
    })
}

impl Instance {
    /// Samples every coefficient here and there, so that its faults show without solving.
    pub fn probe(&self) -> Result<(), Fault> {
        const POINTS: usize = 61;
        /// How far to go toward an infinite end.
        const REACH: f64 = 10.0;
        let Problem {
            axis,
            coefficients,
            observables,
            ..
        } = &self.problem;
        let [from, to] = Frame::new(axis, coefficients.channels()).extent;
        let centre = 0f64.clamp(from, to);
        let [from, to] = [from, to].map(|end| match end.is_finite() {
            true => end,
            false => centre + REACH.copysign(end),
        });
        for k in 0..POINTS {
            // The odd offset keeps off round numbers, where singular points tend to lie.
            let point = [from + (to - from) * (k as f64 + 0.382) / POINTS as f64];
            coefficients.weights(&point)?;
            let matrices = [coefficients.potential()]
                .into_iter()
                .chain(coefficients.coupling());
            for matrix in matrices.chain(observables.iter().map(|o| &*o.matrix)) {
                matrix.sample(&point)?;
            }
        }
        Ok(())
    }
}

fn tolerance(reader: &Reader) -> Result<f64, Fault> {
    let Some(node) = reader.root.get("tolerance") else {
        return Ok(DEFAULT_TOLERANCE);
    };
    match reader.real(node)? {
        tolerance if 0.0 < tolerance && tolerance < 1.0 => Ok(tolerance),
        tolerance => Err(node.fault(
            format!("`tolerance` cannot be {}", show(tolerance)),
            "it is a relative error, above 0 and below 1, such as 1e-9",
        )),
    }
}

fn observables(reader: &Reader, frame: &Frame, stages: &[Stage]) -> Result<Vec<Observable>, Fault> {
    let Some(table) = reader.root.get("observables") else {
        return Ok(Vec::new());
    };
    let read = |node: &Node| {
        let name = node.key.as_str();
        if name.trim().is_empty() {
            return Err(node.key_fault("an observable needs a name", "it heads the column"));
        }
        let is_own_column = stages.iter().any(|stage| stage.columns().contains(&name));
        let is_imaginary_part = name
            .strip_suffix("_im")
            .is_some_and(|real| table.get(real).is_some());
        if is_own_column || is_imaginary_part {
            let message = format!("the results have a column `{name}` already");
            let help = format!("give the observable another name, such as `mean_{name}`");
            return Err(node.key_fault(message, help));
        }
        let matrix = Matrix::read(reader, frame, &[node], Symmetry::Any)?;
        Ok(Observable {
            name: name.to_owned(),
            features: matrix.features().clone(),
            matrix: Arc::new(matrix),
        })
    };
    table.named_entries()?.iter().map(read).collect()
}

fn output(reader: &Reader, axis: &Axis) -> Result<Output, Fault> {
    let Some(table) = reader.root.get("output") else {
        return Ok(Output::default());
    };
    table.check_keys(keys::OUTPUT)?;
    if table.get("plots").map_or(Ok(false), Node::flag)? {
        reader.warn("`plots` is not supported in this version, so none are drawn".to_owned());
    }
    let points = table.get("points").map(|node| points(reader, node, axis));
    Ok(Output {
        wavefunctions: table.get("wavefunctions").map(Node::flag).transpose()?,
        points: points.transpose()?,
    })
}

fn points(reader: &Reader, table: &Node, axis: &Axis) -> Result<Vec<f64>, Fault> {
    let name = axis.name.as_str();
    if table.entries().is_empty() {
        let help = format!("write it like `points = {{ {name} = [0.5, 1, 2] }}`");
        return Err(table.fault("`points` needs a list for each variable", help));
    }
    table.check_keys(&[name])?;
    let node = &table.entries()[0];
    let [from, to] = axis.range;
    let inside = |(index, point): (usize, f64)| {
        let nearest = point.clamp(from, to);
        agree(point, nearest).then_some(nearest).ok_or_else(|| {
            let item = node.items().map_or(node, |items| &items[index]);
            let message = format!("the point {name} = {} lies outside the range", show(point));
            item.fault(message, format!("keep to [{}, {}]", show(from), show(to)))
        })
    };
    reader
        .values(node)?
        .into_iter()
        .enumerate()
        .map(inside)
        .collect()
}
