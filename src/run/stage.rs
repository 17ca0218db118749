//! Hands each stage to its solver.

use std::time::Instant;

use super::StageResult;
use crate::deck::{Instance, Stage};
use crate::model::{Fault, Progress};
use crate::solve::bound;

pub fn solve(
    stage: &Stage,
    instance: &Instance,
    progress: &dyn Progress,
) -> Result<StageResult, Fault> {
    let (start, problem) = (Instant::now(), &instance.problem);
    let outcome = match stage {
        Stage::Bound(selection) => match &instance.space {
            Some(space) => bound::spatial::solve(&space.whole()?, *selection, progress)?,
            None => bound::solve(problem, *selection, progress)?,
        },
    };
    Ok(StageResult {
        name: stage.name(),
        outcome,
        seconds: start.elapsed().as_secs_f64(),
    })
}

pub fn examine(stage: &Stage, instance: &Instance) -> Result<Vec<String>, Fault> {
    match stage {
        Stage::Bound(selection) => match &instance.space {
            Some(space) => bound::spatial::examine(&space.whole()?, *selection),
            None => bound::examine(&instance.problem, *selection),
        },
    }
}
