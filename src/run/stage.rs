//! Hands each stage on one axis to its solver.

use std::time::Instant;

use super::StageResult;
use crate::deck::Stage;
use crate::model::{Fault, Problem, Progress, Variations};
use crate::solve::{bound, evolution, metastable, parametric, scattering};

pub fn solve(
    stage: &Stage,
    problem: &Problem,
    variations: &Variations,
    progress: &dyn Progress,
) -> Result<StageResult, Fault> {
    let start = Instant::now();
    let outcome = match stage {
        Stage::Bound(selection) => bound::solve(problem, *selection, progress)?,
        Stage::Evolution(request) => evolution::solve(problem, request, progress)?,
        Stage::Scattering(request) => scattering::solve(problem, request, variations, progress)?,
        Stage::Metastable(request) => metastable::solve(problem, request, progress)?,
        Stage::Parametric(request) => parametric::solve(request, progress)?,
    };
    Ok(StageResult {
        name: stage.name(),
        outcome,
        seconds: start.elapsed().as_secs_f64(),
    })
}

pub fn examine(stage: &Stage, problem: &Problem) -> Result<Vec<String>, Fault> {
    match stage {
        Stage::Bound(selection) => bound::examine(problem, *selection),
        Stage::Evolution(request) => evolution::examine(problem, request),
        Stage::Scattering(_) | Stage::Metastable(_) => scattering::examine(problem),
        Stage::Parametric(request) => parametric::examine(request),
    }
}
