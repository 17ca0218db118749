//! One step of Gauss collocation on one space.
//!
//! The stages obey M·Z = −(iτ/ħ)[(H(t) − shift·M)·Y + source]. With H frozen at its mean over the
//! step they fall apart into one banded solve for each stage. That solve is repeated on the true
//! residual until nothing changes, which also makes up for its rounding and for couplings between
//! channels that it leaves out.

use num_complex::Complex64;

use super::domain::Domain;
use super::space::Space;
use super::system::System;
use crate::linalg::{Lanes, vectorised};
use crate::model::Fault;
use crate::solve::evolution::collocation::Collocation;
use crate::solve::evolution::propagator::Step;

/// A step in the frame where Ψ is multiplied by exp(i·phase + i·shift·(t − time)/ħ).
#[derive(Clone, Copy)]
pub struct Stride {
    pub step: Step,
    pub shift: f64,
    pub phase: f64,
}

/// A space with its matrices.
pub struct Level {
    pub space: Space,
    pub system: System,
}

impl Level {
    /// A factorisation of many coupled channels costs dozens of solves, and serves while it can.
    fn is_dear(&self) -> bool {
        self.system.is_coupled && self.space.channels > 3
    }
}

pub struct Stepper<const L: usize, const W: usize> {
    pub scheme: Collocation<L, W>,
    /// Z and Y.
    pub increments: Vec<Lanes<L, W>>,
    pub stages: Vec<Lanes<L, W>>,
    /// The number of solves of the last step.
    pub sweeps: usize,
    /// The terms in t of H at each node, element by element of their pattern.
    drive: Vec<Lanes<L, W>>,
    pattern: Vec<[usize; 2]>,
    loads: Vec<Lanes<L, W>>,
    sums: Vec<Lanes<L, W>>,
    work: Vec<Lanes<L, W>>,
    factors: Vec<Lanes<L, W>>,
    /// The length and the shift that `factors` are for.
    factorised: Option<[f64; 2]>,
    /// How much one solve reduces the error, if that is known to hold from step to step.
    contraction: Option<f64>,
    rate: Complex64,
    shift: f64,
}

/// Adds the terms in t of H at some times, one in each lane, to `sums` laid out as `Stepper::drive`.
pub fn sample_drive<const L: usize, const W: usize>(
    domain: &Domain,
    space: &Space,
    times: &[f64],
    sums: &mut Vec<Lanes<L, W>>,
) -> Result<(), Fault> {
    let Some(drive) = domain.problem.coefficients.potential().drive() else {
        return Ok(());
    };
    let (width, places) = (drive.pattern().len(), drive.delta_places());
    sums.clear();
    sums.resize(space.size() * width, Lanes::ZERO);
    let samples = times.iter().map(|&time| drive.sample(&space.points, time));
    let samples = samples.collect::<Result<Vec<_>, _>>()?;
    for element in (0..space.elements()).filter(|&e| space.thresholds(domain, e).is_none()) {
        let points = space.points_of(element..element + 1);
        let sums = &mut sums[element * space.degree * width..][..points.len() * width];
        let shares = &space.shares[points.clone()];
        for (lane, samples) in samples.iter().enumerate().take(L) {
            let (values, mut point, mut next) = (&samples[points.start * width..], 0, width);
            for (index, (sum, value)) in sums.iter_mut().zip(values).enumerate() {
                if index == next {
                    (point, next) = (point + 1, next + width);
                }
                sum.set(lane, sum.get(lane) + value * shares[point]);
            }
        }
    }
    for (lane, &time) in times.iter().enumerate().filter(|_| !places.is_empty()) {
        for (&at, strengths) in places
            .iter()
            .zip(drive.delta_strengths(time)?.chunks(width))
        {
            let (Some(node), weight) = (space.node_at(at), domain.problem.weight_at(at)?) else {
                continue;
            };
            for (sum, strength) in sums[node * width..].iter_mut().zip(strengths) {
                sum.set(lane, sum.get(lane) + strength * weight);
            }
        }
    }
    Ok(())
}

impl<const L: usize, const W: usize> Stepper<L, W> {
    pub fn new(domain: &Domain, stages: usize) -> Result<Self, Fault> {
        let drive = domain.problem.coefficients.potential().drive();
        Ok(Self {
            scheme: Collocation::new(stages)?,
            increments: Vec::new(),
            stages: Vec::new(),
            sweeps: 0,
            drive: Vec::new(),
            pattern: drive.map_or(Vec::new(), |drive| drive.pattern().to_vec()),
            loads: Vec::new(),
            sums: Vec::new(),
            work: Vec::new(),
            factors: Vec::new(),
            factorised: None,
            contraction: None,
            rate: Complex64::ZERO,
            shift: 0.0,
        })
    }

    /// The level has changed.
    pub fn forget(&mut self) {
        self.factorised = None;
    }

    /// Takes over the arrays of a stepper that will fill them anew, so that fewer crowd the cache.
    pub fn take_room(&mut self, other: &mut Self, level: &Level) {
        if self.pattern.is_empty()
            || level.is_dear()
            || self.factors.capacity() > other.factors.capacity()
        {
            return;
        }
        std::mem::swap(&mut self.factors, &mut other.factors);
        std::mem::swap(&mut self.drive, &mut other.drive);
        std::mem::swap(&mut self.sums, &mut other.sums);
        std::mem::swap(&mut self.work, &mut other.work);
        (self.factorised, other.factorised) = (None, None);
    }

    /// Samples what depends on time, factorises if need be, and sets the increments to zero.
    pub fn prepare(&mut self, domain: &Domain, level: &Level, stride: Stride) -> Result<(), Fault> {
        let (Level { space, system }, Stride { step, shift, .. }) = (level, stride);
        let times: Vec<f64> = self
            .scheme
            .nodes
            .iter()
            .map(|node| step.time + node * step.length)
            .collect();
        sample_drive(domain, space, &times, &mut self.drive)?;
        self.sample_sources(domain, space, stride)?;
        (self.rate, self.shift) = (Complex64::I * step.length / domain.request.hbar, shift);
        self.increments.clear();
        for vector in [&mut self.increments, &mut self.stages, &mut self.sums] {
            vector.resize(space.unknowns(), Lanes::ZERO);
        }
        self.work.resize(system.skyline.rows() + 1, Lanes::ZERO);

        let change = self
            .factorised
            .filter(|old| old[1] == shift)
            .map(|old| (old[0] / step.length - 1.0).abs());
        let is_dear = level.is_dear() && self.sweeps < 12;
        match change {
            Some(change) if change < 1e-9 && (self.pattern.is_empty() || is_dear) => {
                self.contraction = self.contraction.map(|known| known.max(change));
            }
            _ => {
                self.factorise(level);
                (self.factorised, self.contraction) = (Some([step.length, shift]), None);
            }
        }
        Ok(())
    }

    fn sample_sources(
        &mut self,
        domain: &Domain,
        space: &Space,
        stride: Stride,
    ) -> Result<(), Fault> {
        let (request, n, size) = (domain.request, space.channels, space.size());
        if request.sources.is_empty() {
            return Ok(());
        }
        self.loads.clear();
        self.loads.resize(space.unknowns(), Lanes::ZERO);
        let inside = space.points_of(space.inside.clone());
        let mut loads = vec![Complex64::ZERO; space.unknowns()];
        for (node, shares) in &self.scheme.source {
            let elapsed = node * stride.step.length;
            let (time, turn) = (
                stride.step.time + elapsed,
                Complex64::cis(stride.phase + stride.shift * elapsed / request.hbar),
            );
            loads.fill(Complex64::ZERO);
            let mut add = |node: usize, weight: Complex64, vector: &[Complex64]| {
                for (channel, value) in vector.iter().enumerate() {
                    loads[channel * size + node] += value * weight;
                }
            };
            for source in &request.sources {
                let Some(at) = source.at else {
                    let values = source.wave.sample(&space.points[inside.clone()], time)?;
                    for (point, vector) in inside.clone().zip(values.chunks(n)) {
                        add(
                            space.node(point),
                            space.measure[point] * space.stretch[point],
                            vector,
                        );
                    }
                    continue;
                };
                if let Some(node) = space.node_at(at) {
                    add(
                        node,
                        domain.problem.weight_at(at)?.into(),
                        &source.wave.sample(&[at], time)?,
                    );
                }
            }
            vectorised::<W, _>(
                #[inline(always)]
                || {
                    for (sum, load) in self.loads.iter_mut().zip(&loads) {
                        *sum += Lanes::spread(load * turn, shares);
                    }
                },
            );
        }
        Ok(())
    }

    fn factorise(&mut self, Level { space, system }: &Level) {
        let of_energy = self.scheme.eigenvalues * self.rate;
        let of_mass = Lanes::splat(Complex64::ONE) - of_energy * self.shift;
        let (size, weights) = (space.size(), self.scheme.roots.map(|root| root * root));
        vectorised::<W, _>(
            #[inline(always)]
            || {
                system.combine(of_energy, of_mass, &mut self.factors);
                for (node, values) in self.drive.chunks(self.pattern.len().max(1)).enumerate() {
                    for (&[row, col], value) in self.pattern.iter().zip(values) {
                        if let Some(index) = system.index(row * size + node, col * size + node) {
                            self.factors[index] += of_energy * value.weighted(&weights).sum();
                        }
                    }
                }
            },
        );
        system.skyline.factorise(&mut self.factors);
    }

    /// Brings the stages up to date with the increments.
    #[inline(always)]
    pub fn find_stages(&mut self, start: &[Complex64]) {
        let Collocation { roots, skew, .. } = &self.scheme;
        for ((stage, increment), value) in self.stages.iter_mut().zip(&self.increments).zip(start) {
            let mean = value + 0.5 * increment.weighted(roots).sum();
            *stage = Lanes::spread(mean, roots) + increment.mixed_real(skew);
        }
    }

    /// Corrects the increments once, and gives the size of the correction.
    fn sweep(&mut self, Level { space, system }: &Level, start: &[Complex64]) -> f64 {
        let size = space.size();
        vectorised::<W, _>(
            #[inline(always)]
            || {
                self.find_stages(start);
                match self.loads.is_empty() {
                    true => self.sums.fill(Lanes::ZERO),
                    false => self.sums.copy_from_slice(&self.loads),
                }
                space.apply(&self.stages, &mut self.sums);
                for (node, values) in self.drive.chunks(self.pattern.len().max(1)).enumerate() {
                    for (&[row, col], &value) in self.pattern.iter().zip(values) {
                        let sum = &mut self.sums[row * size + node];
                        *sum = sum.plus_product(&value, &self.stages[col * size + node]);
                    }
                }
                self.work.fill(Lanes::ZERO);
                let (turn, rate) = (self.rate * self.shift, self.rate);
                for (unknown, (&row, &mass)) in system
                    .rows
                    .iter()
                    .zip(space.mass.iter().cycle())
                    .enumerate()
                {
                    let own = self.stages[unknown] * turn - self.increments[unknown];
                    self.work[row] +=
                        (own * mass - self.sums[unknown] * rate).mixed(&self.scheme.to_modes);
                }
                system.skyline.solve(&self.factors, &mut self.work);
                self.work[system.skyline.rows()] = Lanes::ZERO;
                let mut squares = Lanes::<L, W>::ZERO;
                let weights = space.weights.iter().cycle();
                for ((increment, &row), &weight) in
                    self.increments.iter_mut().zip(&system.rows).zip(weights)
                {
                    let correction = self.work[row].mixed(&self.scheme.from_modes);
                    *increment += correction;
                    squares += correction.squares() * weight;
                }
                let sum = squares.sum();
                (sum.re + sum.im).sqrt()
            },
        )
    }

    /// Corrects the increments until their error is below `target`, or is rounding of a solution
    /// of this `size`. Says whether that took no more than `most` solves.
    pub fn converge(
        &mut self,
        level: &Level,
        start: &[Complex64],
        [target, size]: [f64; 2],
        most: usize,
    ) -> bool {
        let is_direct = self.pattern.is_empty() && level.system.is_coupled;
        let (mut before, mut largest) = (f64::NAN, 0.0f64);
        for sweep in 1..=most {
            let correction = self.sweep(level, start);
            self.sweeps = sweep;
            let measured = (sweep > 1).then_some(correction / before);
            if is_direct && sweep == 2 {
                self.contraction = measured;
            }
            if !correction.is_finite() || sweep > 4 && correction > largest {
                return correction < 1e-12 * size;
            }
            (before, largest) = (correction, largest.max(correction));
            let ratio = measured
                .or(self.contraction)
                .map_or(1.0, |ratio| (2.0 * ratio).min(1.0));
            let is_rounding = sweep > 2 && ratio == 1.0 && correction < 1e-13 * size.max(largest);
            if correction * ratio <= target || is_rounding {
                return true;
            }
        }
        before < 1e-11 * size.max(largest)
    }

    /// The solution at the end of the step.
    pub fn finish(&self, start: &[Complex64]) -> Vec<Complex64> {
        let mut end = start.to_vec();
        vectorised::<W, _>(
            #[inline(always)]
            || {
                for (value, increment) in end.iter_mut().zip(&self.increments) {
                    *value += increment.weighted(&self.scheme.roots).sum();
                }
            },
        );
        end
    }

    /// Damps the parts of a vector that turn by many times the angle which a step can follow, by
    /// applying the solve of the most nearly real pole twice.
    pub fn smooth(&mut self, Level { space, system }: &Level, vector: &mut [Complex64]) {
        let slant = |lane: &usize| self.scheme.eigenvalues.im[*lane].abs();
        let lane = (0..self.scheme.nodes.len())
            .min_by(|a, b| slant(a).total_cmp(&slant(b)))
            .unwrap_or(0);
        for _ in 0..2 {
            self.work.fill(Lanes::ZERO);
            for ((&row, mass), value) in system
                .rows
                .iter()
                .zip(space.mass.iter().cycle())
                .zip(&*vector)
            {
                let sum = self.work[row].get(lane) + mass * value;
                self.work[row].set(lane, sum);
            }
            system.skyline.solve(&self.factors, &mut self.work);
            self.work[system.skyline.rows()] = Lanes::ZERO;
            (vector.iter_mut().zip(&system.rows))
                .for_each(|(value, &row)| *value = self.work[row].get(lane));
        }
    }
}
