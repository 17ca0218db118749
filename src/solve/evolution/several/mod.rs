//! Evolution on several axes: fields on tensor-product grids.
//!
//! # The seam
//!
//! A method is an entry of [`METHODS`] and implements three small traits.
//!
//! - [`Method`] says whether it fits a [`Setup`], which orders in time it takes, and builds a
//!   [`Scheme`] for a [`Plan`]: for each axis a span and the largest wave number to resolve. It is
//!   asked twice, for a poorer twin and a richer one.
//! - [`Scheme`] is one discretisation: its [`Grid`], H times a field, and a step of a given order.
//! - [`Ruler`] is one axis of a grid: nodes, weights, derivative, interpolation and roughness.
//!
//! The values of a [`Field`] are those of Ψ at the nodes. The channel varies slowest, then the
//! axes in the order of the deck, so the last axis is contiguous.
//!
//! The frame does the rest. `survey` finds the first plan from the initial state. `frame` advances
//! the twins, whose distance is the error, and judges an automatic step by taking it at both orders
//! on the poorer grid. Where Ψ nears an end that stands for infinity, or a ruler finds it rough,
//! the plan grows, the fields are interpolated to the new grids and the step is taken again; a
//! scheme with a memory keeps its grid, and the larger plan serves the next pass. A pass that
//! misses the tolerance is repeated with a tighter `aim` and higher wave numbers. If the deck
//! fixes `step`, `order` or a mesh, the poorer twin is the one asked for and is reported.
//! `measure` takes the integrals, `snapshots` draws, and `ground` finds eigenstates.

mod fourier;
mod frame;
mod grid;
mod ground;
mod measure;
mod setup;
mod snapshots;
mod survey;

use num_complex::Complex64;

use super::propagator::{Propagator, Step};
use super::report::Wishes;
use crate::model::{Evolution, Fault, Outcome, Progress, Space};
use frame::Frame;
pub use grid::{Field, Grid, Ruler};
pub use setup::{Edge, Extent, Plan, Setup};

/// The first that fits well is picked, or else the first that fits at all.
const METHODS: &[&dyn Method] = &[&fourier::Fourier];

pub enum Fit {
    Well,
    /// It would do, but slowly.
    Poorly,
    /// Why not, as a clause about the method: "it needs two axes".
    No(String),
}

pub trait Method: Sync {
    /// Its name in `method`.
    fn name(&self) -> &'static str;

    /// It must refuse all that it would ignore; `Setup::unusual` lists what there may be.
    fn fit(&self, setup: &Setup) -> Fit;

    /// The orders in time of the poorer twin, which is the deck's `order` if given, and the richer.
    fn orders(&self, setup: &Setup) -> [usize; 2];

    /// About how many nodes the scheme would have, and how many bytes it takes besides its fields.
    fn size(&self, setup: &Setup, plan: &Plan) -> [f64; 2];

    /// The poorer twin uses a fixed mesh as given. The richer must be clearly more accurate.
    fn build<'a>(&self, setup: &'a Setup<'a>, plan: &Plan) -> Result<Box<dyn Scheme + 'a>, Fault>;
}

pub trait Scheme {
    fn grid(&self) -> &Grid;

    /// The method in words, for the note.
    fn describe(&self) -> String;

    /// Advances `field` at one of the method's `orders`; `false` if the step cannot be solved.
    fn step(&mut self, field: &mut Field, step: Step, order: usize) -> Result<bool, Fault>;

    /// H·Ψ, without the nonlinearity and without what an absorber adds.
    fn apply(&mut self, values: &[Complex64], time: f64) -> Result<Vec<Complex64>, Fault>;

    /// Whether steps have no error in time, whatever their order.
    fn is_exact(&self) -> bool {
        false
    }

    /// Whether `Field::memory` ties a field to this grid.
    fn has_memory(&self) -> bool {
        false
    }

    /// Imposes the scheme's constraints on values that were sampled, kicked or interpolated.
    fn constrain(&mut self, _field: &mut Field) -> Result<(), Fault> {
        Ok(())
    }

    /// Multiplies by a positive operator near (H − min H + `scale`)⁻¹, for `eigenstate`.
    fn precondition(&mut self, _values: &mut [Complex64], _scale: f64) -> Result<(), Fault> {
        Ok(())
    }

    /// The lowest state that is orthogonal to those `below`, with norm 1, from `guess`. Left out,
    /// `ground` descends to it with `apply` and `precondition`.
    fn eigenstate(
        &mut self,
        _guess: &[Complex64],
        _below: &[Vec<Complex64>],
        _time: f64,
    ) -> Option<Result<Vec<Complex64>, Fault>> {
        None
    }

    /// More columns of `evolution.csv`.
    fn columns(&mut self, _field: &Field, _time: f64) -> Result<Vec<(String, f64)>, Fault> {
        Ok(Vec::new())
    }
}

fn choose(setup: &Setup) -> Result<&'static dyn Method, Fault> {
    let fits: Vec<_> = METHODS.iter().map(|&m| (m, m.fit(setup))).collect();
    let well = fits.iter().find(|(_, fit)| matches!(fit, Fit::Well));
    let best = well.or(fits.iter().find(|(_, fit)| matches!(fit, Fit::Poorly)));
    let reduce = "add a [reduction] over all the variables but one";
    let Some(name) = &setup.several.method else {
        let reason = |(method, fit): &(&dyn Method, Fit)| match fit {
            Fit::No(reason) => format!("\"{}\": {reason}", method.name()),
            _ => String::new(),
        };
        return best.map(|best| best.0).ok_or_else(|| {
            let reasons = fits.iter().map(reason).collect::<Vec<_>>().join("; ");
            let message = format!("no method on several axes fits this deck ({reasons})");
            Fault::bad_input("evolution", message, reduce)
        });
    };
    let reason = match fits.iter().find(|(method, _)| method.name() == name) {
        Some((_, Fit::No(reason))) => reason,
        Some((method, _)) => return Ok(*method),
        None => "this version does not have it",
    };
    Err(Fault::bad_input(
        "evolution.method",
        format!("the method \"{name}\" does not fit this deck: {reason}"),
        best.map_or(reduce.to_owned(), |(method, _)| {
            format!("\"{}\" fits; name it, or leave out `method`", method.name())
        }),
    ))
}

pub fn solve(
    space: &Space,
    request: &Evolution,
    progress: &dyn Progress,
) -> Result<Outcome, Fault> {
    let setup = Setup::new(space, request)?;
    let wishes = Wishes {
        tolerance: space.tolerance,
        observables: (setup.several.observables.iter().map(|o| o.0.clone())).collect(),
        wavefunctions: space.wavefunctions,
        most_snapshots: 11,
    };
    let mut frame = Frame::new(&setup, choose(&setup)?)?;
    super::evolve(&mut frame, &wishes, request, progress)
}

/// Picks the method and samples the initial state without evolving, and says what was found.
pub fn examine(space: &Space, request: &Evolution) -> Result<Vec<String>, Fault> {
    let setup = Setup::new(space, request)?;
    let mut frame = Frame::new(&setup, choose(&setup)?)?;
    let state = frame.start(space.tolerance.max(super::TIGHTEST_AIM), None)?;
    let norm = frame.gauge(&state)?.size.powi(2);
    Ok(vec![
        frame.describe(),
        format!("the initial state has the norm {norm:.6e}"),
    ])
}
