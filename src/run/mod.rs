//! Runs the stages of a deck: once, or at each point of its sweep.

mod coarsest;
mod converge;
mod job;
mod reduced;
mod proxy;
mod results;
mod several;
mod stage;
mod sweep;
mod threads;

pub use converge::converge;
pub use job::{Job, Options};
pub use results::{Results, StageResult};
pub use threads::share_out;

use crate::deck::{Deck, Error, Instance};
use crate::model::{Fault, Progress};
use proxy::Proxy;

impl Deck {
    /// Solves every stage of the deck, at every point of its sweep. Nothing is printed, and no
    /// file is left. Points that fail are the rows of the table `failures`.
    pub fn run(&self) -> Result<Results, Error> {
        Job::plan(self.clone(), Options::default())?.run_in_memory(&())
    }
}

/// Solves the stages for one set of parameter values.
fn solve(instance: &Instance, progress: &dyn Progress) -> Result<Results, Fault> {
    if let Some(request) = &instance.reduction {
        let stages = reduced::solve(instance, request, progress)?;
        return Ok(Results::new(stages, &instance.warnings));
    }
    let stages = instance
        .stages
        .iter()
        .map(|stage| match &instance.space {
            Some(space) => several::solve(stage, space, progress),
            None => stage::solve(
                stage,
                &instance.problem,
                &|values| instance.vary(values),
                progress,
            ),
        })
        .collect::<Result<_, _>>()?;
    Ok(Results::new(stages, &instance.warnings))
}

/// Validates a deck without solving it, and says how it was understood, a line each.
pub fn check(deck: &Deck) -> Result<Vec<String>, Fault> {
    let Some(sweep) = deck.sweep()? else {
        return examine(deck, deck.instantiate(&[])?);
    };
    let mut lines = deck.at_some_point(&sweep, |instance| examine(deck, instance))?;
    let (points, names) = (sweep.points(), sweep.names().join(", "));
    lines.push(format!(
        "sweep: {points} points over {names}; one of them is shown"
    ));
    Ok(lines)
}

fn examine(deck: &Deck, instance: Instance) -> Result<Vec<String>, Fault> {
    instance.probe()?;
    let mut lines = deck.describe(&instance);
    if let Some(request) = &instance.reduction {
        crate::solve::reduction::examine(request)?;
    }
    for stage in &instance.stages {
        lines.push(format!("[{}] {stage}", stage.name()));
        let findings = match &instance.space {
            Some(_) if instance.reduction.is_some() => Vec::new(),
            Some(space) => several::examine(stage, space)?,
            None => stage::examine(stage, &instance.problem)?,
        };
        lines.extend(findings.iter().map(|line| format!("  {line}")));
    }
    lines.extend(instance.warnings.iter().map(|w| format!("warning: {w}")));
    Ok(lines)
}
