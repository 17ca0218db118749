//! Eigenphases, continuous in the energy.

use std::f64::consts::PI;

use super::scan::Point;
use crate::linalg::general_eigen;

/// The multiple of π that brings `phase` nearest to `target`, added to it.
pub fn nearest_branch(phase: f64, target: f64) -> f64 {
    phase + PI * ((target - phase) / PI).round()
}

/// Half the phases of the eigenvalues of S, between −π/2 and π/2 and ascending.
pub fn principal(point: &Point, half_axis: bool) -> Vec<f64> {
    let Some(answer) = &point.answer else {
        return Vec::new();
    };
    let values = general_eigen(&answer.solution.s(half_axis)).map(|(values, _)| values);
    let mut phases: Vec<f64> = values
        .unwrap_or_default()
        .iter()
        .map(|value| 0.5 * value.arg())
        .collect();
    phases.sort_by(f64::total_cmp);
    phases
}

/// Continues each of `before` to one of `phases`. They keep their order round the circle, and a
/// channel that has just opened starts from zero.
fn continued(before: &[f64], phases: &[f64]) -> Vec<f64> {
    let count = phases.len();
    let mut result = before.to_vec();
    result.resize(count, 0.0);
    let mut order: Vec<usize> = (0..count).collect();
    order.sort_by(|&a, &b| {
        nearest_branch(result[a], 0.0).total_cmp(&nearest_branch(result[b], 0.0))
    });
    let moved =
        |shift: usize, k: usize| nearest_branch(phases[(k + shift) % count], result[order[k]]);
    let cost = |shift: &usize| {
        (0..count)
            .map(|k| (moved(*shift, k) - result[order[k]]).powi(2))
            .sum::<f64>()
    };
    let shift = (0..count)
        .min_by(|a, b| cost(a).total_cmp(&cost(b)))
        .unwrap_or(0);
    let mut next = result.clone();
    (0..count).for_each(|k| next[order[k]] = moved(shift, k));
    next
}

/// The eigenphases of every point, starting from the principal ones at the lowest energy.
pub fn along_scan(points: &[Point], half_axis: bool) -> Vec<Vec<f64>> {
    use rayon::prelude::*;
    let mut phases: Vec<Vec<f64>> = points
        .par_iter()
        .map(|point| principal(point, half_axis))
        .collect();
    let mut order: Vec<usize> = (0..points.len())
        .filter(|&index| !phases[index].is_empty())
        .collect();
    order.sort_by(|&a, &b| points[a].energy.total_cmp(&points[b].energy));
    for pair in order.windows(2) {
        phases[pair[1]] = continued(&phases[pair[0]], &phases[pair[1]]);
    }
    phases
}
