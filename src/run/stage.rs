//! Hands each stage to its solver.

use std::time::Instant;

use super::StageResult;
use crate::deck::Stage;
use crate::model::{Classical, Fault, Problem, Progress, Variations};
use crate::solve::{
    bound, burgers, evolution, helmholtz, metastable, parametric, scattering, wave,
};

pub fn solve(
    stage: &Stage,
    problem: &Problem,
    variations: &Variations,
    progress: &dyn Progress,
) -> Result<StageResult, Fault> {
    let start = Instant::now();
    let outcome = match stage {
        Stage::Classical(problem) => match &**problem {
            Classical::Burgers(problem) => burgers::solve(problem, progress)?,
            Classical::Helmholtz(problem) => helmholtz::solve(problem)?,
            Classical::Wave(problem) => wave::solve(problem)?,
        },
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
        Stage::Classical(problem) => match &**problem {
            Classical::Burgers(problem) => burgers::examine(problem),
            Classical::Helmholtz(problem) => helmholtz::examine(problem),
            Classical::Wave(problem) => wave::examine(problem),
        },
        Stage::Bound(selection) => bound::examine(problem, *selection),
        Stage::Evolution(request) => evolution::examine(problem, request),
        Stage::Scattering(_) | Stage::Metastable(_) => scattering::examine(problem),
        Stage::Parametric(request) => parametric::examine(request),
    }
}
