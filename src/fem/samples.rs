//! What the equation looks like at a point, and the first points to look at.

use smallvec::SmallVec;

use super::assembly::matrices;
use crate::linalg::{Matrix, symmetric_eigenvalues};
use crate::model::{Fault, Problem, Values};

#[derive(Clone, Debug)]
pub struct Sample {
    pub z: f64,
    pub weight: f64,
    pub stiffness: f64,
    /// Ascending eigenvalues of the real part of U = V + (c·s/w)Q².
    pub levels: SmallVec<[f64; 2]>,
    /// The lowest level is lost in the rounding of the highest, with which it is mixed.
    pub blurred: bool,
    /// Bounds on the eigenvalues of Im V.
    pub imaginary: [f64; 2],
    /// How fast Q turns the channels.
    pub twist: f64,
    /// s′/2s
    pub steepness: f64,
    /// What the weights and the ends add to the levels in the WKB approximation.
    pub extra: f64,
    /// One number each for V and Q, which changes if any entry does.
    pub signatures: [f64; 2],
}

impl Sample {
    /// w/(c·s): a wave number squared for each unit of energy.
    pub fn slowness(&self) -> f64 {
        self.weight / self.stiffness
    }

    pub fn lowest(&self) -> f64 {
        self.levels[0] + self.extra
    }

    pub fn highest(&self) -> f64 {
        self.levels[self.levels.len() - 1]
    }

    pub fn damping(&self) -> f64 {
        self.imaginary[1].max(-self.imaginary[0])
    }

    /// The slowest decay rate at an energy; zero where a channel is open.
    pub fn decay(&self, energy: f64) -> f64 {
        (self.slowness() * (self.lowest() - energy).max(0.0)).sqrt()
    }

    pub fn is_finite(&self) -> bool {
        let sizes = self.levels[0].abs() + self.highest().abs() + self.damping() + self.twist;
        let moderate = |value: f64| (1e-250..1e250).contains(&value);
        moderate(self.weight) && moderate(self.stiffness) && sizes * self.slowness() < 1e250
    }
}

/// Each point's entries as one column of real numbers, with real and imaginary parts in turn.
pub fn real_entries(values: Values, points: usize) -> Matrix<f64> {
    let entries = match values {
        Values::Real(values) => values,
        Values::Complex(values) => values.iter().flat_map(|v| [v.re, v.im]).collect(),
    };
    Matrix::from_columns(entries.len() / points.max(1), points, entries)
}

pub fn signature(entries: &[f64]) -> f64 {
    // The share of entry k is ½ plus the fractional part of k times the golden ratio.
    let (mut sum, mut fraction) = (0.0, 0u32);
    for &entry in entries {
        if entry != 0.0 {
            sum += (0.5 + f64::from(fraction) / 4_294_967_296.0) * entry;
        }
        fraction = fraction.wrapping_add(0x9e37_79b9);
    }
    sum
}

/// Re V + (c·s/w)Q², with the arguments by columns.
fn local_matrix(
    potential: Matrix<f64>,
    coupling: Option<Matrix<f64>>,
    slowness: f64,
) -> Matrix<f64> {
    match coupling {
        Some(coupling) => potential.plus(1.0 / slowness, &coupling.times(&coupling)),
        None => potential,
    }
}

/// The real part of U at one point.
pub fn effective_potential(problem: &Problem, at: &Sample) -> Result<Matrix<f64>, Fault> {
    let (coefficients, n) = (&problem.coefficients, problem.coefficients.channels());
    let square = |values| Matrix::from_columns(n, n, matrices::<f64>(values, n).entries().to_vec());
    let coupling = coefficients.coupling().map(|q| q.sample(&[at.z]));
    let potential = square(coefficients.potential().sample(&[at.z])?);
    Ok(local_matrix(
        potential,
        coupling.transpose()?.map(square),
        at.slowness(),
    ))
}

fn levels(matrix: &Matrix<f64>) -> SmallVec<[f64; 2]> {
    let n = matrix.rows();
    if let [level] = matrix.entries() {
        return smallvec::smallvec![*level];
    }
    let mut diagonal: SmallVec<[f64; 2]> = (0..n).map(|i| matrix[(i, i)]).collect();
    let slight = |i: usize, j: usize| {
        matrix[(i, j)].abs() <= 1e-10 * diagonal[i].abs().min(diagonal[j].abs())
    };
    if (1..n).all(|j| (0..j).all(|i| slight(i, j))) {
        diagonal.sort_by(f64::total_cmp);
        return diagonal;
    }
    if let [a, c] = diagonal[..]
        && matrix.largest().is_finite()
    {
        // One Jacobi rotation.
        let (b, gap) = (matrix[(0, 1)], 0.5 * (a - c).abs());
        let shift = b * (b / (gap + gap.hypot(b)));
        return SmallVec::from_buf([a.min(c) - shift, a.max(c) + shift]);
    }
    symmetric_eigenvalues(matrix)
        .unwrap_or(vec![f64::INFINITY; n])
        .into()
}

/// Samples at `points`; `reach` gives a signed step from each over which the weights are smooth.
pub fn sample(
    problem: &Problem,
    points: &[f64],
    reach: &dyn Fn(f64) -> f64,
) -> Result<Vec<Sample>, Fault> {
    let (coefficients, n) = (&problem.coefficients, problem.coefficients.channels());
    let mut samples = Vec::with_capacity(points.len());
    for points in points.chunks((1 << 20) / (n * n) + 1) {
        let weights = coefficients.weights(points)?;
        let mut steepness = vec![0.0; points.len()];
        if !coefficients.has_constant_weights() {
            let beside: Vec<f64> = points.iter().map(|&z| z + 1e-4 * reach(z)).collect();
            let there = coefficients.weights(&beside)?.stiffness;
            for (k, slope) in steepness.iter_mut().enumerate() {
                let change = 0.5 * (there[k] / weights.stiffness[k]).ln() / (beside[k] - points[k]);
                *slope = if change.is_finite() { change } else { 0.0 };
            }
        }
        let potential = real_entries(coefficients.potential().sample(points)?, points.len());
        let coupling = coefficients.coupling().map(|q| q.sample(points));
        let coupling = coupling.transpose()?.map(|q| real_entries(q, points.len()));
        let part = |entries: &[f64], part: usize| {
            let stride = entries.len() / (n * n);
            let entries = entries[part..].iter().step_by(stride);
            Matrix::from_columns(n, n, entries.copied().collect())
        };
        let row_sum =
            |matrix: &Matrix<f64>, j: usize| matrix.col(j).iter().map(|v| v.abs()).sum::<f64>();
        for (k, &z) in points.iter().enumerate() {
            let (weight, stiffness) = (weights.weight[k], weights.stiffness[k]);
            let (v, q) = (potential.col(k), coupling.as_ref().map(|q| q.col(k)));
            let mut imaginary = [0.0; 2];
            if v.len() > n * n {
                let levels = levels(&part(v, 1));
                imaginary = [levels[0], levels[n - 1]];
            }
            let turning = q.map(|q| part(q, 0));
            let twist = turning.iter().flat_map(|q| (0..n).map(|j| row_sum(q, j)));
            let twist = twist.fold(0.0, f64::max);
            let matrix = local_matrix(part(v, 0), turning, weight / stiffness);
            let levels = levels(&matrix);
            let exact = (0..n).any(|j| matrix[(j, j)] == levels[0]);
            samples.push(Sample {
                z,
                blurred: !exact && levels[0].abs() < 1e-10 * levels[n - 1].abs(),
                weight,
                stiffness,
                imaginary,
                twist,
                levels,
                steepness: steepness[k],
                extra: 0.0,
                signatures: [signature(v), q.map_or(0.0, signature)],
            });
        }
    }
    Ok(samples)
}

/// A deck may be in any units, so an infinite end is probed this far,
const FARTHEST: f64 = 1.37e25;
/// and an end at zero this closely.
const NEAREST: f64 = 1e-42;

/// Samples at distances from `anchor` that halve, nearest first, across `room` (signed).
///
/// Formulas cancel to 0/0 very near a point and overflow far from it, so the ladder ends where
/// they do. `octaves` limits it where there is a scale.
pub fn ladder(
    problem: &Problem,
    anchor: f64,
    room: f64,
    octaves: i32,
) -> Result<Vec<Sample>, Fault> {
    let top = (0.47 * room.abs()).min(FARTHEST);
    let scale = if room.is_finite() { top } else { 0.0 };
    let floor = (1e-10 * anchor.abs()).max(scale * 0.5f64.powi(octaves));
    let floor = floor.max(NEAREST.min(1e-20 * top)).min(top);
    let distances = std::iter::successors(Some(top), |d| Some(0.5 * d));
    let points: Vec<f64> = (distances.take_while(|&d| d >= floor))
        .map(|d| anchor + d.copysign(room))
        .filter(|&z| z != anchor)
        .collect();
    let reach = |z: f64| z - anchor;
    let mut samples = sample(problem, &points, &reach).or_else(|fault| {
        let extreme = |z: f64| !(1e-7..1e7).contains(&(z - anchor).abs());
        let mut samples = Vec::new();
        for &z in &points {
            match sample(problem, &[z], &reach) {
                Ok(found) => samples.extend(found),
                Err(_) if extreme(z) => {}
                Err(fault) => return Err(fault),
            }
        }
        if samples.is_empty() {
            Err(fault)
        } else {
            Ok(samples)
        }
    })?;
    samples.reverse();
    Ok(samples)
}
