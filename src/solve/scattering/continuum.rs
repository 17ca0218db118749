//! Matrix elements of the observables from a bound state into the continuum, and photoionisation.

use std::f64::consts::PI;

use num_complex::Complex64 as C;
use rayon::prelude::*;

use super::Setting;
use super::scan::{Answer, Scan};
use super::wavefunctions::incoming_waves;
use crate::fem::Field;
use crate::formula::FINE_STRUCTURE;
use crate::linalg::Matrix;
use crate::model::{Fault, InitialState, Outcome, Progress, Table, Variations};
use crate::solve::bound::eigenstate;
use crate::solve::observables::integrate;

pub fn write(
    setting: &Setting,
    scan: &Scan,
    initial: &InitialState,
    variations: &Variations,
    progress: &dyn Progress,
    outcome: &mut Outcome,
) -> Result<(), Fault> {
    let problem = setting.problem;
    let parameters: Vec<(&str, f64)> = initial
        .parameters
        .iter()
        .map(|(name, value)| (name.as_str(), *value))
        .collect();
    let bound = variations(&parameters)?;
    if bound.coefficients.channels() != problem.coefficients.channels() {
        return Err(Fault::bad_input(
            "scattering.initial",
            "the initial state has another number of channels",
            "vary only parameters that keep `channels`",
        ));
    }
    let (bound_energy, states) = eigenstate(&bound, initial.state)?.ok_or_else(|| {
        let message = format!("there is no bound state {}", initial.state);
        Fault::bad_input(
            "scattering.initial",
            message,
            "see which states exist with [bound]",
        )
    })?;
    let answers: Vec<(f64, &Answer)> = scan
        .points
        .iter()
        .filter_map(|point| Some((point.energy, point.answer.as_ref()?)))
        .collect();
    progress.begin("bound–continuum elements", answers.len());
    let elements = |energy: f64, answer: &Answer, level: usize, state: &Field<C>| {
        // ⟨Φ⁻| is Φ⁺ unconjugated, and 1/2√π normalises a wave of unit flux to δ(E − E′).
        let waves = incoming_waves(setting, energy, answer, level, &state.mesh.span())?;
        let waves = waves.change(|local| local.map(|value| value.conj() * 0.5 / PI.sqrt()));
        let observables = problem.observables.iter();
        observables
            .map(|observable| Ok(integrate(problem, observable, [&waves, state], level)?.values))
            .collect::<Result<Vec<Matrix<C>>, Fault>>()
    };
    let found: Vec<Result<_, Fault>> = (answers.par_iter())
        .map(|&(energy, answer)| {
            let both = [0, 1].map(|k| elements(energy, answer, answer.level + k, &states[k]));
            progress.advance(1);
            let [coarse, fine] = both;
            Ok((coarse?, fine?))
        })
        .collect();
    let mut rows = Vec::new();
    for (&(energy, answer), found) in answers.iter().zip(found) {
        let (coarse, fine) = found?;
        for (index, observable) in problem.observables.iter().enumerate() {
            for (k, channel) in answer.solution.channels.iter().enumerate() {
                let value = fine[index][(k, 0)];
                let error = (value - coarse[index][(k, 0)]).norm() + answer.error() * value.norm();
                rows.push((energy, observable.name.as_str(), channel, value, error));
            }
        }
    }
    let photon = |energy: f64| energy - bound_energy.re;
    outcome.tables.push(
        Table::new("continuum-elements")
            .with_reals("energy", rows.iter().map(|row| row.0))
            .with_text("observable", rows.iter().map(|row| row.1))
            .with_text("side", rows.iter().map(|row| row.2.side.name()))
            .with_indices("channel", rows.iter().map(|row| row.2.index + 1))
            .with_reals("re", rows.iter().map(|row| row.3.re))
            .with_reals("im", rows.iter().map(|row| row.3.im))
            .with_reals("error", rows.iter().map(|row| row.4))
            .with_reals("photon_energy", rows.iter().map(|row| photon(row.0)))
            .with_reals(
                "cross_section",
                rows.iter()
                    .map(|row| 4.0 * PI * PI * FINE_STRUCTURE * photon(row.0) * row.3.norm_sqr()),
            ),
    );
    Ok(())
}
