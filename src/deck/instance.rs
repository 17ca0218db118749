//! A deck read for one set of parameter values: its problem and its stages.

use std::sync::Arc;

use num_complex::Complex64;

use super::matrix::{Frame, Matrix, Symmetry};
use super::node::{Node, Value};
use super::reader::{Reader, agree, show};
use super::space::{self, Freedom};
use super::stage::classical;
use super::{Deck, FORMAT, Stage, axis, equation, keys, reduction};
use crate::formula::Scope;
use crate::interpolation::Variant;
use crate::model::{
    Axis, Classical, Evolution, Fault, Observable, Output, Problem, Projector, Reduction, Space,
};

pub const DEFAULT_TOLERANCE: f64 = 1e-9;

/// The equation of a deck.
pub enum Subject {
    OneAxis(Box<Problem>),
    Several(Box<Space>),
    /// `[burgers]`, `[helmholtz]` or `[wave]`, which is its own question: there are no `stages`.
    Classical(Box<Classical>),
}

pub struct Instance {
    pub subject: Subject,
    pub tolerance: f64,
    pub reduction: Option<Reduction>,
    /// In the order written.
    pub stages: Vec<Stage>,
    pub warnings: Vec<String>,
    pub(super) scope: Scope,
    pub(super) deck: Deck,
    /// The values that stand in place of the deck's.
    pub(super) parameters: Vec<(String, Complex64)>,
}

/// Checks the top-level keys, before any formula is looked at.
pub fn check_outline(root: &Node) -> Result<(), Fault> {
    if let Some(format) = root.get("format")
        && !matches!(format.value, Value::Number(number) if number == FORMAT as f64)
    {
        let message = format!("this version of kantor reads only decks of format {FORMAT}");
        let help = format!("update kantor, or write `format = {FORMAT}`");
        return Err(format.fault(message, help));
    }
    root.check_keys(&[keys::SETTINGS, keys::TABLES, Stage::NAMES].concat())?;
    root.get("title").map(Node::text).transpose().map(drop)
}

pub fn read(deck: &Deck, scope: Scope) -> Result<Instance, Fault> {
    let reader = Reader::new(deck, scope);
    let root = reader.root;
    super::definitions::point_out_jumps(&reader)?;
    if let Some(table) = classical::table(root) {
        return on_box(deck, reader, table);
    }
    super::stage::kinetic::check_deck(&reader)?;
    super::stage::check_time(&reader)?;
    let remaining = reduction::remaining_axis(&reader)?;
    let freedom = Freedom {
        remaining,
        ..Freedom::default()
    };
    let space = match axis::tables(&reader)? {
        [_] if root.get("region").or(root.get("kinetic")).is_none() => None,
        _ => Some(space::read(&reader, freedom)?),
    };
    let reduction =
        (space.as_ref().zip(remaining)).map(|(space, axis)| reduction::read(&reader, space, axis));
    let reduction = reduction.transpose()?;
    let stages = root
        .entries()
        .iter()
        .filter_map(|table| Stage::read(&reader, table, space.as_ref(), reduction.as_ref()));
    let stages = stages.collect::<Result<Vec<_>, _>>()?;
    if stages.is_empty() {
        let help = "add a stage, such as [bound] with `count = 5`";
        return Err(Fault::bad_input(
            "",
            "the deck asks nothing of its equation",
            help,
        ));
    }
    check_observable_names(root, &stages)?;
    let subject = match space {
        None => Subject::OneAxis(one_axis(&reader)?.into()),
        Some(space) => {
            // An empty range or a kinetic factor of the wrong sign shows on any section.
            space.section(remaining.unwrap_or(0), &space.inner_point(0)?)?;
            Subject::Several(space.into())
        }
    };
    Ok(Instance {
        subject,
        tolerance: tolerance(&reader)?,
        reduction,
        stages,
        warnings: reader.warnings.into_inner(),
        scope: reader.scope,
        deck: deck.clone(),
        parameters: Vec::new(),
    })
}

/// A deck whose stage brings its own equation.
fn on_box(deck: &Deck, reader: Reader, table: &Node) -> Result<Instance, Fault> {
    Ok(Instance {
        subject: Subject::Classical(classical::read(&reader, table)?.into()),
        tolerance: tolerance(&reader)?,
        stages: Vec::new(),
        reduction: None,
        warnings: reader.warnings.into_inner(),
        scope: reader.scope,
        deck: deck.clone(),
        parameters: Vec::new(),
    })
}

fn one_axis(reader: &Reader) -> Result<Problem, Fault> {
    let table = &axis::tables(reader)?[0];
    let channels = equation::channels(reader, table)?;
    let axis = axis::read(reader, table, channels)?;
    let frame = Frame::new(&axis, channels);
    Ok(Problem {
        coefficients: Arc::new(equation::read(reader, table, &frame)?),
        observables: observables(reader, &frame)?,
        output: Output {
            wavefunctions: output_flags(reader)?,
            points: (reader
                .root
                .get("output")
                .and_then(|table| table.get("points")))
            .map(|node| points(reader, node, &axis))
            .transpose()?,
        },
        tolerance: tolerance(reader)?,
        axis,
    })
}

impl Instance {
    /// The equation, if it is a Schrödinger equation on one axis.
    pub fn problem(&self) -> Option<&Problem> {
        match &self.subject {
            Subject::OneAxis(problem) => Some(problem),
            _ => None,
        }
    }

    /// The problem on one axis, with other values for some parameters.
    pub fn vary(&self, values: &[(&str, f64)]) -> Result<Problem, Fault> {
        let problem = self.varied(values)?.problem().cloned();
        Ok(problem.expect("no parameter changes the number of axes"))
    }

    /// The whole deck with other values for some parameters.
    pub fn varied(&self, values: &[(&str, f64)]) -> Result<Self, Fault> {
        self.read_anew(&self.deck, values)
    }

    /// Another deck with the values that this instance has, and then with `values`.
    pub(super) fn read_anew(&self, deck: &Deck, values: &[(&str, f64)]) -> Result<Self, Fault> {
        let own = self
            .parameters
            .iter()
            .map(|(name, value)| (name.as_str(), *value));
        let more = values.iter().map(|&(name, value)| (name, value.into()));
        deck.instantiate(&own.chain(more).collect::<Vec<_>>())
    }

    /// The deck's evolution in the channels of its reduction.
    pub fn evolution(&self, projector: &dyn Projector) -> Result<Evolution, Fault> {
        let reader = Reader::new(&self.deck, self.scope.clone());
        let table = reader.root.require("evolution", "{}")?;
        super::stage::read_evolution(
            &reader,
            table,
            None,
            self.reduction.as_ref(),
            Some(projector),
        )
    }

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
        } = match &self.subject {
            Subject::OneAxis(problem) => &**problem,
            Subject::Several(space) => return (0..POINTS).try_for_each(|k| space.probe(k)),
            Subject::Classical(_) => return Ok(()),
        };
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

pub fn tolerance(reader: &Reader) -> Result<f64, Fault> {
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

fn check_observable_names(root: &Node, stages: &[Stage]) -> Result<(), Fault> {
    let Some(table) = root.get("observables") else {
        return Ok(());
    };
    for node in table.named_entries()? {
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
    }
    Ok(())
}

fn observables(reader: &Reader, frame: &Frame) -> Result<Vec<Observable>, Fault> {
    let Some(table) = reader.root.get("observables") else {
        return Ok(Vec::new());
    };
    let read = |node: &Node| {
        let matrix = Matrix::read(reader, frame, &[node], Symmetry::Any)?;
        Ok(Observable {
            name: node.key.clone(),
            features: matrix.features().clone(),
            matrix: Arc::new(matrix),
        })
    };
    table.named_entries()?.iter().map(read).collect()
}

/// Checks `[output]`, and says whether it asks for wave functions.
pub fn output_flags(reader: &Reader) -> Result<Option<bool>, Fault> {
    if reader.deck.tables.variant != Variant::Stated {
        return Ok(Some(false));
    }
    let in_sweep = reader.root.get("sweep").map(|_| false);
    let Some(table) = reader.root.get("output") else {
        return Ok(in_sweep);
    };
    table.check_keys(keys::OUTPUT)?;
    table.get("plots").map(Node::flag).transpose()?;
    table.get("model_error").map(Node::flag).transpose()?;
    let asked = table.get("wavefunctions").map(Node::flag).transpose()?;
    Ok(asked.or(in_sweep))
}

fn points(reader: &Reader, table: &Node, axis: &Axis) -> Result<Vec<f64>, Fault> {
    let name = axis.name.as_str();
    if table.entries().is_empty() {
        let help = format!("write it like `points = {{ {name} = [0.5, 1, 2] }}`");
        return Err(table.fault("`points` needs a list for each variable", help));
    }
    table.check_keys(&[name])?;
    points_within(reader, &table.entries()[0], axis.range)
}

/// The points of the variable that is the key of `node`.
pub fn points_within(
    reader: &Reader,
    node: &Node,
    [from, to]: [f64; 2],
) -> Result<Vec<f64>, Fault> {
    let name = &node.key;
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
