//! Metastable states: the poles at which every open channel is purely outgoing.
//!
//! A window is cut into tiles at the thresholds. The determinant's winding counts each tile's poles
//! on two meshes, and each pole is then converged on meshes of its own.

mod exits;
mod pole;
mod ray;
mod search;
mod system;
mod tables;
mod tiles;

use num_complex::Complex64 as C;
use rayon::prelude::*;

use super::continued::continue_past_ends;
use super::scattering::Setting;
use crate::formula::show_complex;
use crate::model::{Fault, Outcome, Poles, Problem, Progress};
use pole::{Pole, polish};
use search::{Cluster, search};
use tiles::Window;

pub fn solve(
    deck_problem: &Problem,
    request: &Poles,
    progress: &dyn Progress,
) -> Result<Outcome, Fault> {
    let problem = &continue_past_ends(deck_problem)?;
    let setting = Setting::new(problem)?;
    let mut outcome = Outcome {
        notes: setting.describe(),
        ..Outcome::default()
    };
    let clusters = match request {
        &Poles::Window(corners) => search(&setting, Window(corners), progress, &mut outcome)?,
        Poles::Near(guesses) => nearest(&setting, guesses, progress, &mut outcome)?,
    };
    progress.begin("converging the poles", clusters.len());
    let converge = |cluster: &Cluster| {
        let poles = polish(&setting, cluster);
        progress.advance(1);
        poles
    };
    let mut poles: Vec<Pole> = Vec::new();
    for (cluster, found) in clusters
        .iter()
        .zip(clusters.par_iter().map(converge).collect::<Vec<_>>())
    {
        match found? {
            Some(found) => poles.extend(found),
            None => outcome.miss_tolerance(format!(
                "a pole near E = {:.3e} is out of reach and left out: it does not settle as the mesh and the range grow. A broad pole needs a tail that is one analytic formula, or ends",
                cluster.energy
            )),
        }
    }
    if let &Poles::Window(corners) = request {
        poles.retain(|pole| Window(corners).distance(pole.energy) <= 2.0 * pole.error);
    }
    let count = poles.len();
    poles.retain(|pole| !pole.is_bound());
    if poles.len() < count {
        outcome.notes.push(format!("{} states in the continuum have no width that can be told from zero; they are bound, and left out", count - poles.len()));
    }
    if poles.is_empty() && !outcome.missed_tolerance {
        outcome
            .notes
            .push("there is no pole in the window".to_owned());
    }
    poles.sort_by(|a, b| a.energy.re.total_cmp(&b.energy.re));
    tables::write(deck_problem, &setting, &poles, &mut outcome)?;
    Ok(outcome)
}

/// The pole nearest to each guess, from windows that grow about it.
fn nearest(
    setting: &Setting,
    guesses: &[C],
    progress: &dyn Progress,
    outcome: &mut Outcome,
) -> Result<Vec<Cluster>, Fault> {
    let mut clusters: Vec<(C, Cluster)> = Vec::new();
    let mut failures = Vec::new();
    for &guess in guesses {
        let scale = setting
            .thresholds()
            .iter()
            .map(|threshold| (guess - threshold).norm())
            .fold(0.0, f64::max);
        let (mut radius, mut found) = (0.01 * scale, None);
        while radius <= 3.0 * scale && found.is_none() {
            let corner = C::new(radius, radius);
            let window = Window([
                guess - corner,
                C::new(guess.re + radius, (guess.im + radius).min(0.0)),
            ]);
            let mut trial = Outcome::default();
            let Ok(all) = search(setting, window, progress, &mut trial) else {
                break;
            };
            let distance = |cluster: &Cluster| (cluster.energy - guess).norm();
            match all
                .into_iter()
                .min_by(|a, b| distance(a).total_cmp(&distance(b)))
            {
                Some(cluster) if distance(&cluster) <= radius || trial.missed_tolerance => {
                    found = Some(cluster)
                }
                Some(cluster) => radius = 1.01 * distance(&cluster),
                None if trial.missed_tolerance => break,
                None => radius *= 3.0,
            }
        }
        let Some(cluster) = found else {
            let searched = if radius > 0.011 * scale {
                radius / 3.0
            } else {
                0.0
            };
            failures.push(format!(
                "the guess {} does not converge: no pole is found within {searched:.2e} of it",
                show_complex(guess)
            ));
            continue;
        };
        match clusters.iter().find(|(_, other)| {
            (other.energy - cluster.energy).norm()
                < 0.1 * other.reach.min(cluster.reach).min(1e-5 * scale)
        }) {
            Some((first, _)) => outcome.warnings.push(format!(
                "the guesses {} and {} reach the same pole, which is listed once",
                show_complex(*first),
                show_complex(guess)
            )),
            None => clusters.push((guess, cluster)),
        }
    }
    if clusters.is_empty() {
        return Err(Fault::failed(
            failures.join("; "),
            "look for poles with `window = { re = [a, b], im = [c, 0] }`",
        ));
    }
    outcome.warnings.extend(failures);
    Ok(clusters.into_iter().map(|(_, cluster)| cluster).collect())
}
