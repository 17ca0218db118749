//! Runs the stages of a deck.

mod results;
mod stage;

use std::time::Instant;

pub use results::{Results, StageResult};

use crate::deck::{Deck, Error};
use crate::model::{Fault, Progress};

impl Deck {
    /// Solves every stage of the deck. Nothing is printed or written.
    pub fn run(&self) -> Result<Results, Error> {
        run(self, &()).map_err(|fault| self.explain(fault))
    }
}

pub fn run(deck: &Deck, progress: &dyn Progress) -> Result<Results, Fault> {
    let start = Instant::now();
    let instance = deck.instantiate(&[])?;
    let stages = instance
        .stages
        .iter()
        .map(|stage| {
            stage::solve(
                stage,
                &instance.problem,
                &|values| deck.vary(&instance, values),
                progress,
            )
        })
        .collect::<Result<_, _>>()?;
    Ok(Results {
        source: deck.name().to_owned(),
        deck: deck.resolved(&instance),
        title: deck.title().map(str::to_owned),
        tolerance: instance.problem.tolerance,
        stages,
        deck_warnings: instance.warnings,
        seconds: start.elapsed().as_secs_f64(),
    })
}

/// Validates a deck without solving it, and says how it was understood, a line each.
pub fn check(deck: &Deck) -> Result<Vec<String>, Fault> {
    let instance = deck.instantiate(&[])?;
    instance.probe()?;
    let mut lines = deck.describe(&instance);
    for stage in &instance.stages {
        lines.push(format!("[{}] {stage}", stage.name()));
        let findings = stage::examine(stage, &instance.problem)?;
        lines.extend(findings.iter().map(|line| format!("  {line}")));
    }
    lines.extend(instance.warnings.iter().map(|w| format!("warning: {w}")));
    Ok(lines)
}
