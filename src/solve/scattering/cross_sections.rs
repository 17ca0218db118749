//! Cross-sections: sums over a partial-wave parameter, carried on until they converge.
//!
//! σ(to ← from) = (π/k²) Σ weight·|T|², and absorption likewise from the flux that is lost.

use std::collections::BTreeMap;
use std::f64::consts::PI;

use num_complex::Complex64 as C;
use rayon::prelude::*;

use super::Setting;
use super::scan::{Answer, scan};
use super::solution::Solution;
use super::tables::some_energies;
use crate::fem::legendre;
use crate::model::{
    End, Fault, Journal, Outcome, PartialWaves, Problem, Progress, Side, Table, Variations,
};
use crate::solve::continued::continue_past_ends;
use crate::solve::tails::Kinematics;
use crate::special::coulomb_phase;

/// Waves solved together. It is fixed, so that where a sum stops does not depend on the threads.
const BATCH: usize = 4;

/// One wave at one energy: the terms (to, from), where `to` is `None` for absorption.
type Terms = BTreeMap<(usize, Option<usize>), f64>;

#[derive(Default)]
struct Sum {
    /// For each wave, its terms and their errors.
    waves: Vec<[Terms; 2]>,
    /// For each wave, the elastic T of the lowest channel, its error, and the channel.
    amplitudes: Vec<(C, f64, Kinematics)>,
    /// Channels, or levels, with a Coulomb tail: their elastic cross-section is infinite.
    charged: Vec<usize>,
    converged: bool,
}

/// A bound on the rest of a series whose terms fall at least as a power.
fn rest(terms: &[f64], noise: f64) -> f64 {
    let count = terms.len();
    let peak = |back: usize| {
        terms[count.saturating_sub(back + 2)..count.saturating_sub(back)]
            .iter()
            .fold(0.0, |peak: f64, term| peak.max(term.abs()))
    };
    let (last, before) = (peak(0), peak(2));
    let power =
        |back: usize| (peak(back) / last).ln() / (count as f64 / (count - back) as f64).ln();
    // Late terms differ by less than their noise, so they are compared with earlier ones.
    let power = power(if count > 100 {
        count / 16
    } else {
        count.min(2)
    });
    match count {
        0..6 => f64::INFINITY,
        _ if last.max(before) <= noise => last,
        _ if power > 1.2 => last * (1.0 + count as f64 / (power - 1.0)),
        _ => f64::INFINITY,
    }
}

impl Sum {
    /// The total of the terms that `pick` chooses, its error from the waves, and from the rest.
    fn total(&self, pick: impl Fn(Option<usize>) -> bool, from: usize) -> [f64; 3] {
        let part = |terms: &Terms| {
            terms
                .range((from, None)..(from + 1, None))
                .filter(|(key, _)| pick(key.1))
                .map(|(_, term)| term)
                .sum::<f64>()
        };
        let terms: Vec<f64> = self.waves.iter().map(|wave| part(&wave[0])).collect();
        let errors: Vec<f64> = self.waves.iter().map(|wave| part(&wave[1])).collect();
        let noise = errors.iter().rev().take(4).fold(0.0, |a: f64, &b| a.max(b));
        [
            terms.iter().sum::<f64>() + 0.0,
            errors.iter().sum(),
            rest(&terms, noise),
        ]
    }

    fn entrances(&self) -> Vec<usize> {
        let mut all: Vec<usize> = self
            .waves
            .iter()
            .flat_map(|wave| wave[0].keys().map(|key| key.0))
            .collect();
        all.sort_unstable();
        all.dedup();
        all
    }

    /// Elastic, inelastic and absorption, as far as they are wanted and finite.
    fn kinds(&self, from: usize, request: &PartialWaves) -> [Option<[f64; 3]>; 3] {
        [
            (request.sums[0] && !self.charged.contains(&from))
                .then(|| self.total(|to| to == Some(from), from)),
            request.sums[1].then(|| self.total(|to| to.is_some_and(|to| to != from), from)),
            request.sums[2].then(|| self.total(|to| to.is_none(), from)),
        ]
    }

    /// Σ(2l + 1)|T|, and a bound on the rest of it.
    fn amplitude_rest(&self) -> [f64; 2] {
        let weight = |l: usize| (2 * l + 1) as f64;
        let terms: Vec<f64> = self
            .amplitudes
            .iter()
            .enumerate()
            .map(|(l, wave)| weight(l) * wave.0.norm())
            .collect();
        let noise = self
            .amplitudes
            .last()
            .map_or(0.0, |wave| weight(terms.len()) * wave.1);
        [terms.iter().sum(), rest(&terms, noise)]
    }

    fn has_converged(&self, request: &PartialWaves, tolerance: f64) -> bool {
        let settled =
            |[total, error, rest]: [f64; 3]| rest <= (0.3 * tolerance * total.abs()).max(error);
        let [size, rest] = self.amplitude_rest();
        let noise = self
            .amplitudes
            .iter()
            .enumerate()
            .map(|(l, wave)| (2 * l + 1) as f64 * wave.1)
            .sum();
        self.entrances()
            .into_iter()
            .all(|from| self.kinds(from, request).into_iter().flatten().all(settled))
            && (request.angles.is_empty()
                || self.amplitudes.is_empty()
                || settled([size, noise, rest]))
    }

    fn add(&mut self, answer: &Answer, side: Side, labels: &[usize], weight: f64) {
        let terms = |solution: &Solution, change: f64| {
            let mut terms = Terms::new();
            let outer = || {
                solution
                    .channels
                    .iter()
                    .enumerate()
                    .filter(|(_, channel)| channel.side == side)
            };
            for (j, from) in outer() {
                let unit = weight * PI / from.kinematics.momentum.re.powi(2);
                *terms.entry((labels[from.index], None)).or_default() += unit * solution.lost(j);
                for (i, to) in outer() {
                    *terms
                        .entry((labels[from.index], Some(labels[to.index])))
                        .or_default() += unit * (solution.t[(i, j)].norm() + change).powi(2);
                }
            }
            terms
        };
        let [own, other, raised] = [
            (&answer.solution, 0.0),
            (&answer.other, 0.0),
            (&answer.solution, answer.floor),
        ]
        .map(|(solution, change)| terms(solution, change));
        let error = |(key, term): (&(usize, Option<usize>), &f64)| {
            (
                *key,
                (term - other[key]).abs() + raised[key] - term + answer.floor * term.abs(),
            )
        };
        let errors = own.iter().map(error).collect();
        self.waves.push([own, errors]);
        let mut outer = answer
            .solution
            .channels
            .iter()
            .enumerate()
            .filter(|(_, channel)| channel.side == side);
        self.charged = outer
            .clone()
            .filter(|(_, channel)| channel.kinematics.eta != C::ZERO)
            .map(|(_, channel)| labels[channel.index])
            .collect();
        if let Some((k, channel)) = outer.next() {
            self.amplitudes.push((
                answer.solution.t[(k, k)],
                answer.errors()[(k, k)],
                channel.kinematics,
            ));
        }
    }

    /// dσ/dΩ at an angle in degrees, its error, and Rutherford's.
    fn differential(&self, angle: f64) -> [f64; 3] {
        let Kinematics { momentum, eta, .. } = self.amplitudes[0].2;
        let (k, eta, half) = (
            momentum.re,
            eta.re,
            (0.5 * angle.to_radians()).sin().powi(2),
        );
        let coulomb = if eta == 0.0 {
            C::ZERO
        } else {
            -eta / (2.0 * k * half) * C::cis(2.0 * coulomb_phase(0.0, eta) - eta * half.ln())
        };
        let (mut amplitude, mut error) = (coulomb, self.amplitude_rest()[1] / (2.0 * k));
        for ((l, wave), polynomial) in self
            .amplitudes
            .iter()
            .enumerate()
            .zip(legendre(angle.to_radians().cos()))
        {
            let factor = (2 * l + 1) as f64 * polynomial / (2.0 * k);
            amplitude -= C::I * factor * C::cis(2.0 * coulomb_phase(l as f64, eta)) * wave.0;
            error += factor.abs() * wave.1;
        }
        [
            amplitude.norm_sqr(),
            error * (2.0 * amplitude.norm() + error),
            coulomb.norm_sqr(),
        ]
    }
}

/// The side on which the projectile comes in.
fn outer_side(problem: &Problem) -> Result<Side, Fault> {
    let outer = |side: &Side| {
        problem.axis.range[*side as usize].is_infinite()
            || matches!(problem.axis.ends[*side as usize], End::Tail(_))
    };
    match Side::BOTH.into_iter().filter(outer).collect::<Vec<_>>()[..] {
        [side] => Ok(side),
        _ => Err(Fault::bad_input(
            "scattering.partial_waves",
            "cross-sections need a radial equation, with one infinite end",
            "write `range = [0, inf]`",
        )),
    }
}

/// Numbers each channel: as the equation does, or by the level of its threshold.
fn labels(
    thresholds: &[f64],
    levels: &mut Vec<f64>,
    request: &PartialWaves,
) -> Result<Vec<usize>, Fault> {
    if !request.by_threshold {
        if !levels.is_empty() && levels.len() != thresholds.len() {
            return Err(Fault::bad_input(
                "scattering.partial_waves",
                format!(
                    "the number of channels changes with `{}`",
                    request.parameter
                ),
                "add `group = \"threshold\"`, to sum over the channels of each level",
            ));
        }
        *levels = thresholds.to_vec();
        return Ok((0..thresholds.len()).collect());
    }
    let find = |levels: &[f64], threshold: f64| {
        levels
            .iter()
            .position(|level| (level - threshold).abs() <= 1e-12 * threshold.abs())
    };
    let mut ascending = thresholds.to_vec();
    ascending.sort_by(f64::total_cmp);
    for threshold in ascending {
        if find(levels, threshold).is_none() {
            levels.push(threshold);
        }
    }
    Ok(thresholds
        .iter()
        .filter_map(|&threshold| find(levels, threshold))
        .collect())
}

pub fn write(
    problem: &Problem,
    energies: &[f64],
    request: &PartialWaves,
    variations: &Variations,
    progress: &dyn Progress,
    outcome: &mut Outcome,
) -> Result<(), Fault> {
    let side = outer_side(problem)?;
    let mut sums: Vec<Sum> = energies.iter().map(|_| Sum::default()).collect();
    let mut levels = Vec::new();
    progress.begin("partial waves", energies.len());
    for batch in (0..request.most).collect::<Vec<_>>().chunks(BATCH) {
        let active: Vec<usize> = (0..sums.len())
            .filter(|&index| !sums[index].converged)
            .collect();
        if active.is_empty() {
            break;
        }
        let own_energies: Vec<f64> = active.iter().map(|&index| energies[index]).collect();
        let solve = |wave: usize, journal: &Journal| {
            let problem =
                continue_past_ends(&variations(&[(&request.parameter, request.value(wave))])?)?;
            let setting = Setting::new(&problem)?;
            let channels = setting.tails[side as usize]
                .iter()
                .flat_map(|tail| &tail.channels);
            let thresholds: Vec<f64> = channels.map(|channel| channel.threshold.re).collect();
            Ok::<_, Fault>((scan(&setting, &own_energies, false, journal)?, thresholds))
        };
        let journal = progress.journal().at(&("waves", &own_energies));
        let solve = |&wave: &usize| journal.at(&wave).once(|journal| solve(wave, journal));
        for (&wave, found) in batch
            .iter()
            .zip(batch.par_iter().map(solve).collect::<Vec<_>>())
        {
            let (scan, thresholds) = found?;
            let (labels, weight) = (
                labels(&thresholds, &mut levels, request)?,
                (request.weight)(request.value(wave))?,
            );
            for (&index, answer) in active
                .iter()
                .zip(&scan.points)
                .filter_map(|(index, point)| Some((index, point.answer.as_ref()?)))
            {
                sums[index].add(answer, side, &labels, weight);
                let l = sums[index]
                    .amplitudes
                    .last()
                    .map_or(wave as f64, |last| last.2.l);
                if !request.angles.is_empty() && l != wave as f64 {
                    return Err(Fault::bad_input(
                        "scattering.angles",
                        format!(
                            "angular distributions need l = 0, 1, 2 … in the first open channel, but wave {} has l = {l}",
                            wave + 1
                        ),
                        "start the sum from 0 in steps of 1, with the centrifugal term l(l + 1)",
                    ));
                }
            }
        }
        for index in active {
            sums[index].converged = sums[index].has_converged(request, problem.tolerance);
            progress.advance(usize::from(sums[index].converged));
        }
    }
    tables(energies, &sums, request, outcome);
    let open: Vec<f64> = energies
        .iter()
        .zip(&sums)
        .filter(|(_, sum)| !sum.converged)
        .map(|(&energy, _)| energy)
        .collect();
    if let Some(energies) = some_energies(&open) {
        outcome.miss_tolerance(format!(
            "the sum over `{}` at {energies} has not converged after {} waves: raise `most`, loosen `tolerance`, or ask for fewer `sums`",
            request.parameter, request.most
        ));
    }
    Ok(())
}

fn tables(energies: &[f64], sums: &[Sum], request: &PartialWaves, outcome: &mut Outcome) {
    let entrances = || {
        energies.iter().zip(sums).flat_map(|(&energy, sum)| {
            sum.entrances()
                .into_iter()
                .map(move |from| (energy, sum, from))
        })
    };
    let kinds: Vec<_> = entrances()
        .map(|(_, sum, from)| sum.kinds(from, request))
        .collect();
    let mut totals = Table::new("cross-sections")
        .with_reals("energy", entrances().map(|row| row.0))
        .with_indices("from", entrances().map(|row| row.2 + 1));
    for (k, name) in PartialWaves::SUMS.into_iter().enumerate() {
        totals = totals.with_reals(
            name,
            kinds
                .iter()
                .map(|kinds| kinds[k].map_or(f64::NAN, |total| total[0])),
        );
    }
    let errors = kinds.iter().map(|kinds| {
        kinds
            .iter()
            .flatten()
            .map(|total| total[1] + total[2])
            .fold(0.0, f64::max)
    });
    outcome.tables.insert(
        0,
        totals
            .with_reals("error", errors)
            .with_indices("waves", entrances().map(|row| row.1.waves.len())),
    );

    if request.sums[1] {
        let pairs = entrances().flat_map(|(energy, sum, to)| {
            sum.entrances()
                .into_iter()
                .filter(move |&from| from != to)
                .map(move |from| (energy, to, from, sum.total(|own| own == Some(to), from)))
        });
        let pairs: Vec<_> = pairs.collect();
        outcome.tables.extend((!pairs.is_empty()).then(|| {
            Table::new("inelastic-cross-sections")
                .with_reals("energy", pairs.iter().map(|row| row.0))
                .with_indices("to", pairs.iter().map(|row| row.1 + 1))
                .with_indices("from", pairs.iter().map(|row| row.2 + 1))
                .with_reals("cross_section", pairs.iter().map(|row| row.3[0]))
                .with_reals("error", pairs.iter().map(|row| row.3[1] + row.3[2]))
        }));
    }
    if !request.angles.is_empty() {
        let solved = energies
            .iter()
            .zip(sums)
            .filter(|(_, sum)| !sum.amplitudes.is_empty());
        let rows: Vec<_> = solved
            .flat_map(|(&energy, sum)| {
                request
                    .angles
                    .iter()
                    .map(move |&angle| (energy, angle, sum.differential(angle)))
            })
            .collect();
        let finite = |value: f64| if value.is_finite() { value } else { f64::NAN };
        outcome.tables.push(
            Table::new("differential-cross-sections")
                .with_reals("energy", rows.iter().map(|row| row.0))
                .with_reals("angle", rows.iter().map(|row| row.1))
                .with_reals("cross_section", rows.iter().map(|row| finite(row.2[0])))
                .with_reals("error", rows.iter().map(|row| finite(row.2[1])))
                .with_reals("rutherford", rows.iter().map(|row| finite(row.2[2]))),
        );
    }
}
