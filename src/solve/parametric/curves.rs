//! Follows the eigenfunctions from one value of the parameter to the next.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::family::{Basis, Family};
use super::frame::{Bonds, Frame};
use super::{family_of, judge_of, solve_fully};
use crate::linalg::Matrix;
use crate::model::{Fault, Parametric, Progress};

const MOST_LEVELS: usize = 5;

/// ε and ∂ε as columns, Q, and H.
pub type Numbers = [Matrix<f64>; 4];
pub const QUANTITIES: [&str; 4] = ["energy", "derivative", "q", "h"];

/// The results at one value of the parameter.
#[derive(Clone)]
pub struct Point {
    pub frame: Frame,
    pub numbers: Numbers,
    pub errors: Numbers,
    /// The worst error in units of what the tolerance allows, and its quantity.
    pub excess: (f64, usize),
    /// Some states are degenerate to within rounding.
    pub is_degenerate: bool,
}

struct Tracer<'a> {
    request: &'a Parametric,
    family: Box<dyn Family>,
    judge: Option<Box<dyn Family>>,
}

/// A point for each of the request's values.
pub fn trace(request: &Parametric, progress: &dyn Progress) -> Result<Vec<Point>, Fault> {
    let (mut space, values) = (request.space.clone(), &request.values);
    space.tolerance = (0.1 * space.tolerance).max(1e-15);
    let tracer = Tracer {
        request,
        family: family_of(&space, &request.axes, request.parameter)?,
        judge: judge_of(&space, &request.axes, request.parameter)?,
    };
    progress.begin("eigenfunctions", values.len());
    let pair = |&value: &f64| {
        let bases = [
            tracer.basis(value, 0, false)?,
            tracer.basis(value, 1, true)?,
        ];
        progress.advance(1);
        Ok(bases)
    };
    let bases: Vec<Result<_, Fault>> = values.par_iter().map(pair).collect();
    let bases = bases.into_iter().collect::<Result<Vec<_>, _>>()?;

    // Symmetry, which rounding hides in a degenerate level, is carried there from a clearer value.
    let blur = |&k: &usize| {
        let levels = bases[k][0].levels();
        let pairs = 0..request.count.min(levels.energies.len() - 1);
        pairs
            .map(|state| levels.blur(state))
            .fold(tracer.clear(), f64::max)
    };
    let first = (0..values.len())
        .min_by(|a, b| blur(a).total_cmp(&blur(b)))
        .unwrap_or(0);
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
    let start = order.iter().position(|&k| k == first).unwrap_or(0);
    let origin = Frame::plain(bases[first][0].clone(), &tracer.groups(&*bases[first][0]));
    let mut points = Vec::new();
    progress.begin("signs", values.len());
    for leg in [
        order[start..].to_vec(),
        order[..start].iter().rev().copied().collect(),
    ] {
        let mut last = (values[first], origin.clone());
        for k in leg {
            let frame = tracer.step(&last, values[k], &bases[k][0], &mut 64)?;
            points.push((k, tracer.settle(values[k], &frame, &bases[k][1])?));
            last = (values[k], frame);
            progress.advance(1);
        }
    }
    points.sort_by_key(|point| point.0);
    Ok(points.into_iter().map(|point| point.1).collect())
}

impl Tracer<'_> {
    fn basis(&self, value: f64, level: usize, judging: bool) -> Result<Arc<dyn Basis>, Fault> {
        let family = self
            .judge
            .as_ref()
            .filter(|_| judging)
            .unwrap_or(&self.family);
        let name = &self.request.space.variables[self.request.parameter];
        solve_fully(
            &**family,
            (name, value),
            ("parametric.count", self.request.count),
            level,
        )
    }

    /// The mixing by rounding that does no harm.
    fn clear(&self) -> f64 {
        (0.1 * self.request.space.tolerance).max(1e-11)
    }

    fn groups_beyond(&self, basis: &dyn Basis, blur: f64) -> Vec<Range<usize>> {
        let (levels, states) = (basis.levels(), basis.levels().energies.len());
        let bonds = Bonds(
            (0..states - 1)
                .map(|state| levels.blur(state) > blur)
                .collect(),
        );
        bonds.groups(bonds.cover(self.request.count, states))
    }

    fn groups(&self, basis: &dyn Basis) -> Vec<Range<usize>> {
        self.groups_beyond(basis, self.clear())
    }

    /// The frame nearest to `last`. In a blurred level it continues `last` if that gives
    /// eigenfunctions, as it does where symmetry keeps the states apart.
    fn frame(&self, basis: &Arc<dyn Basis>, last: &Frame) -> Result<Frame, Fault> {
        let (levels, known) = (basis.levels(), last.turn.rows());
        let follow = |mut groups: Vec<Range<usize>>| {
            groups
                .iter_mut()
                .for_each(|group| group.end = group.end.min(known));
            Frame::follow(basis.clone(), &groups, last, Some(last))
        };
        let groups = self.groups(&**basis);
        let frame = follow(groups.clone())?;
        let is_eigenspace = |group: &Range<usize>| {
            group
                .clone()
                .take_while(|&j| j < frame.turn.cols())
                .all(|j| {
                    let miss = |i: usize| {
                        (frame.turn[(i, j)] * (levels.energies[i] - levels.energies[j])).abs()
                    };
                    group.clone().all(|i| miss(i) <= 100.0 * levels.rounding[j])
                })
        };
        match groups.iter().all(is_eigenspace) {
            true => Ok(frame),
            false => follow(self.groups_beyond(&**basis, 1e-2)),
        }
    }

    /// Goes on to `value`, by way of others where the functions change too much for one step.
    fn step(
        &self,
        last: &(f64, Frame),
        value: f64,
        basis: &Arc<dyn Basis>,
        budget: &mut usize,
    ) -> Result<Frame, Fault> {
        let (frame, middle) = (self.frame(basis, &last.1)?, 0.5 * (last.0 + value));
        let [_, _, h] = last.1.matrices(self.request.count);
        // A function can also turn into its opposite within one step.
        let is_long = h.largest().sqrt() * (value - last.0).abs() > 2.0;
        let is_alike = frame.likeness.iter().all(|&likeness| likeness > 0.8);
        if (is_alike && !is_long) || *budget == 0 || middle == value || middle == last.0 {
            return Ok(frame);
        }
        *budget -= 1;
        // The deck has not asked for this value, so the equation need not make sense there.
        let Ok(between) = self.basis(middle, 0, false) else {
            return Ok(frame);
        };
        let halfway = self.step(last, middle, &between, budget)?;
        self.step(&(middle, halfway), value, basis, budget)
    }

    fn numbers(&self, frame: &Frame) -> Numbers {
        let (levels, count) = (frame.basis.levels(), self.request.count);
        let ([_, q, h], forces) = (frame.matrices(count), frame.project(&levels.forces, count));
        [
            Matrix::from_fn(count, 1, |state, _| levels.energies[state]),
            Matrix::from_fn(count, 1, |state, _| forces[(state, state)]),
            q,
            h,
        ]
    }

    /// Raises the level until two agree.
    fn settle(&self, value: f64, coarse: &Frame, richer: &Arc<dyn Basis>) -> Result<Point, Fault> {
        let mut fine = self.frame(richer, coarse)?;
        let mut best = match self.judge {
            Some(_) => self.compare(coarse, &fine),
            None => self.compare(&fine, coarse),
        };
        for level in (2..MOST_LEVELS).filter(|_| self.judge.is_none()) {
            if best.excess.0 <= 1.0 {
                break;
            }
            let finer = self.frame(&self.basis(value, level, true)?, &fine)?;
            let point = self.compare(&finer, &fine);
            let is_stalled = point.excess.0 > 0.5 * best.excess.0;
            if point.excess.0 < best.excess.0 {
                best = point;
            }
            if is_stalled {
                break;
            }
            fine = finer;
        }
        self.open_crossing(value, best)
    }

    /// The numbers of `frame`, with their errors from `other`.
    fn compare(&self, frame: &Frame, other: &Frame) -> Point {
        let (numbers, others) = (self.numbers(frame), self.numbers(other));
        let (levels, count) = (frame.basis.levels(), self.request.count);
        let states = levels.energies.len();
        // An angle by which rounding turns each state, and the rate that it can feign.
        let apart = |k: usize| k + 1 < states && levels.blur(k) <= self.clear();
        let gap = |k: usize| {
            if apart(k) {
                levels.energies[k + 1] - levels.energies[k]
            } else {
                f64::INFINITY
            }
        };
        let force = |j: usize| {
            levels
                .forces
                .col(j)
                .iter()
                .map(|f| f * f)
                .sum::<f64>()
                .sqrt()
        };
        let spread = levels.energies[states - 1] - levels.energies[0];
        let scale = |j: usize| {
            if levels.scales[j] < 1e-12 * spread {
                spread
            } else {
                levels.scales[j]
            }
        };
        let strongest = levels.forces.largest();
        let noise = |j: usize| 64.0 * f64::EPSILON * force(j).max(1e-3 * strongest);
        let feigned = |j: usize| noise(j) / gap(j).min(gap(j.saturating_sub(1))).min(scale(j));
        let speed = |i: usize, j: usize| numbers[3][(i, i)].max(numbers[3][(j, j)]).max(0.0).sqrt();
        let size_and_floor = |quantity: usize, i: usize, j: usize| {
            let j = if quantity < 2 { i } else { j };
            let (speed, blur) = (speed(i, j), feigned(i).max(feigned(j)));
            let blur = blur + 64.0 * f64::EPSILON * speed;
            match quantity {
                0 => (scale(i), levels.rounding[i]),
                // A state that moves rigidly has no force, but the terms that cancel have a size.
                1 => {
                    let size = force(i).max(speed * gap(i).min(scale(i)));
                    (size, 64.0 * f64::EPSILON * size + noise(i))
                }
                2 => (speed, blur),
                _ => (speed * speed, blur * (speed + blur)),
            }
        };
        let mut excess = (0.0, 0);
        let errors = std::array::from_fn(|quantity| {
            Matrix::from_fn(count, numbers[quantity].cols(), |i, j| {
                let difference = (numbers[quantity][(i, j)] - others[quantity][(i, j)]).abs();
                let (size, floor) = size_and_floor(quantity, i, j);
                let allowed = self.request.space.tolerance * size;
                let ratio = match quantity {
                    0 => (difference + floor) / allowed,
                    // A quantity that vanishes has no size to be relative to.
                    _ if size < 1e3 * floor => difference / (1e3 * floor).max(f64::MIN_POSITIVE),
                    _ => difference / (allowed + 4.0 * floor),
                };
                if ratio > excess.0 || ratio.is_nan() {
                    excess = (ratio.min(f64::MAX), quantity);
                }
                difference + floor
            })
        });
        Point {
            is_degenerate: self
                .groups_beyond(&*frame.basis, 1e-2)
                .iter()
                .any(|g| g.len() > 1),
            frame: frame.clone(),
            numbers,
            errors,
            excess,
        }
    }

    /// Where curves cross at the value itself, their derivatives and couplings are the limits
    /// from above, which are extrapolated.
    fn open_crossing(&self, value: f64, mut point: Point) -> Result<Point, Fault> {
        let (basis, count) = (point.frame.basis.clone(), self.request.count);
        let (levels, groups) = (basis.levels(), self.groups_beyond(&*basis, 1e-2));
        let splitting = |group: &Range<usize>| {
            let block = levels.forces.block(group.clone(), group.clone());
            let mean = block[(0, 0)];
            block.plus(-mean, &Matrix::identity(group.len())).largest()
        };
        let strongest = levels.forces.largest();
        if groups
            .iter()
            .all(|group| splitting(group) <= 1e-8 * strongest)
        {
            return Ok(point);
        }
        let gaps = (1..levels.energies.len()).filter(|&k| levels.blur(k - 1) <= 1e-2);
        let room = gaps
            .map(|k| levels.energies[k] - levels.energies[k - 1])
            .reduce(f64::min);
        let reach = room.unwrap_or(levels.scales[count - 1]) / strongest;
        // Short steps suffer from rounding, most where the curves part only in second order.
        let mut best: Option<Point> = None;
        for share in [4e-3, 2e-2, 6e-2] {
            if let Ok(limit) = self.extrapolate(value, share * reach, point.clone())
                && best
                    .as_ref()
                    .is_none_or(|best| limit.excess.0 < best.excess.0)
            {
                best = Some(limit);
            }
            if best.as_ref().is_some_and(|best| best.excess.0 <= 1.0) {
                break;
            }
        }
        point.excess = (1.0 / self.request.space.tolerance, 2);
        Ok(best.unwrap_or(point))
    }

    fn extrapolate(&self, value: f64, step: f64, mut point: Point) -> Result<Point, Fault> {
        let basis = point.frame.basis.clone();
        const STEPS: usize = 7;
        let (mut last, mut differences) = (None::<Frame>, Vec::new());
        for k in (1..=STEPS).rev() {
            let basis = self.basis(value + k as f64 * step, 1, false)?;
            let frame = self.frame(&basis, last.as_ref().unwrap_or(&point.frame))?;
            differences.push(self.numbers(&frame));
            last = Some(frame);
        }
        // Newton's series: f(0) = f(1) + (f(1) − f(2)) + …, of which the last term is the error.
        for quantity in 1..4 {
            let mut terms: Vec<Matrix<f64>> = differences
                .iter()
                .rev()
                .map(|n| n[quantity].clone())
                .collect();
            point.numbers[quantity] = terms[0].clone();
            while terms.len() > 1 {
                terms = terms
                    .windows(2)
                    .map(|pair| pair[0].clone().plus(-1.0, &pair[1]))
                    .collect();
                point.numbers[quantity].add_block(0, 0, 1.0, &terms[0]);
            }
            let floor = 1e-12 * point.numbers[quantity].largest();
            point.errors[quantity] = terms[0].map(|term| 2.0 * term.abs() + floor);
        }
        let excess = |quantity: usize| {
            let size = point.numbers[quantity].largest().max(f64::MIN_POSITIVE);
            (
                point.errors[quantity].largest() / (self.request.space.tolerance * size),
                quantity,
            )
        };
        point.excess = [1, 3]
            .map(excess)
            .into_iter()
            .fold((0.0, 0), |a, b| if b.0 > a.0 { b } else { a });
        if let Some(nearest) = last {
            point.frame = self.frame(&basis, &nearest)?;
        }
        Ok(point)
    }
}
