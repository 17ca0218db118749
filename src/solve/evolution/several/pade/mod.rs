//! The method "pade": Padé steps of any order on spectral elements, for any H on a box.

pub mod axis;
pub mod hamiltonian;
pub mod layout;
pub mod medium;
mod operator;
mod separable;
mod splitting;
mod stages;

use std::sync::Arc;

use num_complex::Complex64;

use super::{Edge, Field, Fit, Grid, Method, Plan, Review, Ruler, Scheme, Setup, measure};
use crate::model::{Fault, Side};
use crate::solve::evolution::propagator::Step;
use axis::Elements;
use hamiltonian::Hamiltonian;
use splitting::Splitting;
use stages::{MOST_STAGES, Stepping, Task};

/// The richer twin's elements are so many degrees higher.
const MORE_DEGREES: usize = 2;
/// The share of the tolerance that an element of the poorer twin may have in its two highest
/// polynomials, which is several times its error; and the share that the outermost one may have.
const ROUGH: f64 = 0.5;
const RIM: f64 = 0.3;
/// The share of the aim that the solves of all steps may leave.
const SOLVES: f64 = 0.02;
/// Elements are no longer halved at so many nodes on two axes, times `effort`.
const MOST_NODES: f64 = 4e5;
/// The solves of an automatic step and of a fixed one.
const MOST_SOLVES: [usize; 2] = [70, 1500];

pub struct Pade;

/// Of the poorer twin.
pub fn degree(setup: &Setup, axis: usize) -> usize {
    let automatic = match setup.space.tolerance {
        1e-4.. => 8,
        1e-7.. => 10,
        1e-10.. => 12,
        _ => 14,
    };
    setup.space.axes[axis].mesh.order.unwrap_or(automatic)
}

pub fn grid(axes: &[Arc<Elements>]) -> Grid {
    let rulers = axes.iter().map(|axis| axis.clone() as Arc<dyn Ruler>);
    Grid {
        rulers: rulers.collect(),
    }
}

impl Method for Pade {
    fn name(&self) -> &'static str {
        "pade"
    }

    fn fit(&self, setup: &Setup) -> Fit {
        let has = |is: fn(&Edge) -> bool| setup.edges.iter().flatten().any(is);
        let (is_open, request) = (has(|edge| *edge == Edge::Open), setup.request);
        let known = [
            "channels",
            "rotation",
            "nonlinearity",
            "source",
            "δ terms",
            "complex potential",
            "region weight",
        ];
        let meshes = || setup.space.axes.iter().map(|axis| &axis.mesh);
        let reason = if setup.dimension() > 3 {
            "it takes three axes at most"
        } else if request
            .order
            .is_some_and(|order| order > 2 * MOST_STAGES - 2)
        {
            "its highest `order` is 22"
        } else if meshes().any(|mesh| mesh.smoothness > 0) {
            "its elements have no `smoothness`"
        } else if request.sources.iter().any(|source| source.at.is_some()) {
            "it takes no `at` in a source"
        } else if is_open && !request.kicks.is_empty() {
            "a kick cannot reach what has left through an open end"
        } else if is_open && (setup.several.rotation.is_some() || setup.several.nonlinearity != 0.0)
        {
            "its open ends take no `rotation` and no `nonlinearity`"
        } else {
            return (setup.unusual(&known).or_else(|| medium::misfit(setup)))
                .map_or(Fit::Well, Fit::No);
        };
        Fit::No(reason.to_owned())
    }

    fn orders(&self, setup: &Setup) -> [usize; 2] {
        match setup.request.order {
            None => [14, 16],
            Some(order) => [order, (order + 4).min(16).max(order + 2)],
        }
    }

    fn has_elements(&self) -> bool {
        true
    }

    fn lay_out(&self, setup: &Setup, plan: &mut Plan) -> Result<(), Fault> {
        let first = |axis| layout::first(setup, plan, axis, degree(setup, axis), ROUGH * plan.aim);
        plan.vertices = (0..setup.dimension())
            .map(first)
            .collect::<Result<_, _>>()?;
        Ok(())
    }

    fn size(&self, setup: &Setup, plan: &Plan) -> [f64; 2] {
        let count = |(axis, vertices): (usize, &Vec<f64>)| {
            let degree = degree(setup, axis) + MORE_DEGREES * usize::from(plan.is_rich);
            ((vertices.len() - 1) * (degree + 1)) as f64
        };
        let nodes: f64 = plan.vertices.iter().enumerate().map(count).product();
        // Only one twin steps at a time, with ten lists of stages and the potential at each.
        let channels = setup.space.components as f64;
        let stages = f64::from(plan.is_rich) * 128.0 * (10.0 + 2.0 * channels) * channels;
        [nodes, nodes * (150.0 + stages)]
    }

    fn build<'a>(&self, setup: &'a Setup<'a>, plan: &Plan) -> Result<Box<dyn Scheme + 'a>, Fault> {
        let elements = |(axis, vertices): (usize, &Vec<f64>)| {
            let mut vertices = vertices.clone();
            // Only a wider mesh tells what a fixed one loses toward infinity.
            for side in Side::BOTH
                .into_iter()
                .filter(|_| plan.is_rich && setup.is_fixed(axis))
            {
                if setup.edges[axis][side as usize] == Edge::Infinite {
                    let count = vertices.len().div_ceil(12);
                    layout::extend(setup, axis, &mut vertices, side, count)?;
                }
            }
            let degree = degree(setup, axis) + MORE_DEGREES * usize::from(plan.is_rich);
            Elements::new(setup, axis, vertices, degree).map(Arc::new)
        };
        let axes = plan.vertices.iter().enumerate().map(elements);
        let axes = axes.collect::<Result<Vec<_>, _>>()?;
        Ok(Box::new(Steps {
            hamiltonian: Hamiltonian::new(setup, &axes, &solving_order(setup, &axes), true)?,
            grid: grid(&axes),
            plan: plan.clone(),
            closed: None,
            splitting: None,
            resolvent: None,
            steppers: Vec::new(),
            solves: 0,
            setup,
            axes,
        }))
    }
}

/// The first axis is solved as a band. That suits one on which the other kinetic terms depend,
/// one that absorbs, and a long one.
fn solving_order(setup: &Setup, axes: &[Arc<Elements>]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..axes.len()).collect();
    order.sort_by_key(|&axis| {
        let factors = (0..axes.len()).flat_map(|other| medium::factors(setup, other));
        let users = factors.filter(|factor| factor.0.depends_on(axis)).count();
        let cost = axes[axis].places.len() * if axes[axis].absorbs() { 4 } else { 1 };
        std::cmp::Reverse((users, cost, axis))
    });
    order
}

struct Steps<'a> {
    setup: &'a Setup<'a>,
    plan: Plan,
    axes: Vec<Arc<Elements>>,
    grid: Grid,
    hamiltonian: Hamiltonian<'a>,
    /// The same without what absorbs, where that differs.
    closed: Option<Hamiltonian<'a>>,
    splitting: Option<Splitting>,
    /// For eigenstates: H₀ without what absorbs, and its lowest level.
    resolvent: Option<(Splitting, f64)>,
    steppers: Vec<Box<dyn Stepping>>,
    /// Of the last step.
    solves: usize,
}

impl<'a> Steps<'a> {
    fn closed(&mut self) -> Result<&mut Hamiltonian<'a>, Fault> {
        if self.closed.is_none() && self.axes.iter().any(|axis| axis.absorbs()) {
            let order = solving_order(self.setup, &self.axes);
            self.closed = Some(Hamiltonian::new(self.setup, &self.axes, &order, false)?);
        }
        Ok(self.closed.as_mut().unwrap_or(&mut self.hamiltonian))
    }

    /// The sum of the sources, which are zero outside the range.
    fn source(&self, time: f64) -> Result<Vec<Complex64>, Fault> {
        let mut sum = vec![Complex64::ZERO; self.grid.count() * self.setup.space.components];
        for source in &self.setup.request.sources {
            let values = measure::sample(
                self.setup,
                &hamiltonian::places(&self.axes),
                &*source.wave,
                time,
            )?;
            sum.iter_mut()
                .zip(values)
                .for_each(|(sum, value)| *sum += value);
        }
        self.clear_outside(&mut sum);
        Ok(self.hamiltonian.gather(&sum))
    }

    fn clear_outside(&self, values: &mut [Complex64]) {
        let weights = self.grid.weights().products(0..self.grid.count());
        let outside = values.iter_mut().zip(weights.iter().cycle());
        outside
            .filter(|pair| *pair.1 == 0.0)
            .for_each(|pair| *pair.0 = Complex64::ZERO);
    }
}

fn norm(values: &[Complex64]) -> f64 {
    values.iter().map(Complex64::norm_sqr).sum::<f64>().sqrt()
}

impl Scheme for Steps<'_> {
    fn grid(&self) -> &Grid {
        &self.grid
    }

    fn describe(&self) -> String {
        let counts: Vec<_> = self
            .axes
            .iter()
            .map(|axis| axis.count().to_string())
            .collect();
        let mut degrees: Vec<_> = self
            .axes
            .iter()
            .map(|axis| axis.degree.to_string())
            .collect();
        degrees.dedup();
        format!(
            "Padé steps with {} elements of degree {}",
            counts.join(" × "),
            degrees.join(" and ")
        )
    }

    fn step(&mut self, field: &mut Field, step: Step, order: usize) -> Result<bool, Fault> {
        let (setup, request, h) = (self.setup, self.setup.request, &self.hamiltonian);
        let known = self
            .steppers
            .iter()
            .position(|own| 2 * own.nodes().len() == order);
        if known.is_none() {
            self.steppers.push(stages::new(order / 2)?);
        }
        let stepper = &self.steppers[known.unwrap_or(self.steppers.len() - 1)];
        let times = || {
            stepper
                .nodes()
                .iter()
                .map(|node| step.time + node * step.length)
        };
        let (length, [start, end]) = (step.length / request.hbar, request.span());
        let is_driven = hamiltonian::is_driven(setup);
        let driven = times().filter(|_| is_driven).map(|time| h.sample(time));
        let driven = driven.collect::<Result<Vec<_>, _>>()?;
        let potential = if is_driven {
            &driven[..]
        } else {
            std::slice::from_ref(&h.potential)
        };
        let middle = &potential[potential.len() / 2];
        let sources = times()
            .filter(|_| !request.sources.is_empty())
            .map(|time| self.source(time));
        let source = sources.collect::<Result<Vec<_>, _>>()?;
        let splitting = match &mut self.splitting {
            Some(splitting) => splitting,
            none => none.insert(Splitting::new(h, middle)?),
        };
        if is_driven {
            splitting.follow(h, middle, 2.0 / length)?;
        }

        let mut unknowns = h.gather(&field.values);
        let (size, nonlinearity) = (norm(&unknowns), h.nonlinearity());
        // Automatic steps are taken in a frame that turns with the mean energy.
        let shift = if request.step.is_none() && size > 0.0 {
            let image = h.operator.times(middle, &unknowns);
            let linear = unknowns
                .iter()
                .zip(image)
                .map(|(v, image)| (v.conj() * image).re);
            let quartic = unknowns
                .iter()
                .zip(&nonlinearity)
                .map(|(v, g)| g * v.norm_sqr().powi(2));
            linear.chain(quartic).sum::<f64>() / (size * size)
        } else {
            0.0
        };
        let mut source = source;
        for (values, time) in source.iter_mut().zip(times()) {
            super::ground::scale(
                values,
                Complex64::cis(shift * (time - step.time) / request.hbar),
            );
        }
        let accuracy = (SOLVES * self.plan.aim * step.length / (end - start)).max(3e-15);
        let rounding = 1e-16 * (4f64.powi(order as i32 / 2) + 10.0 * length * h.operator.largest());
        let task = Task {
            operator: &h.operator,
            separable: &splitting.separable,
            along: &splitting.along,
            target: accuracy
                * source
                    .iter()
                    .map(|values| length * norm(values))
                    .fold(size, f64::max),
            is_direct: !is_driven
                && nonlinearity.is_empty()
                && splitting.rest * length + rounding < accuracy,
            most_solves: MOST_SOLVES[usize::from(request.step.is_some())]
                * (1 + usize::from(self.plan.is_rich)),
            source: &source,
            nonlinearity: &nonlinearity,
            potential,
            length,
            shift,
        };
        let solves = stepper.step(&task, &mut unknowns);
        if std::env::var("PADE").is_ok() {
            eprintln!(
                "t {:.4e} dt {:.3e} order {order} {:?} solves {solves:?}",
                step.time, step.length, h.operator.sizes
            );
        }
        super::ground::scale(&mut unknowns, Complex64::cis(-shift * length));
        field.values = h.scatter(&unknowns);
        self.solves = solves.unwrap_or(0);
        Ok(solves.is_some())
    }

    fn is_laboured(&self) -> bool {
        2 * self.solves > MOST_SOLVES[0]
    }

    fn apply(&mut self, values: &[Complex64], time: f64) -> Result<Vec<Complex64>, Fault> {
        self.closed()?.apply(values, time)
    }

    fn constrain(&mut self, field: &mut Field) -> Result<(), Fault> {
        // The memory marks a field whose values past an open end are waves that have left.
        if field.memory.is_empty() {
            field.values = {
                let closed = self.closed()?;
                closed.scatter(&closed.gather(&field.values))
            };
            field.memory.push(Complex64::ONE);
        }
        field.values = self
            .hamiltonian
            .scatter(&self.hamiltonian.gather(&field.values));
        Ok(())
    }

    fn precondition(&mut self, values: &mut [Complex64], scale: f64) -> Result<(), Fault> {
        let known = self.resolvent.take();
        let h = self.closed()?;
        let (splitting, bottom) = match known {
            Some(known) => known,
            None => {
                let splitting = Splitting::new(h, &h.potential)?;
                let bottom = splitting.bottom(&h.operator);
                (splitting, bottom)
            }
        };
        let image = splitting.resolvent(&h.operator, bottom - scale, &h.gather(values));
        values.copy_from_slice(&h.scatter(&image));
        self.resolvent = Some((splitting, bottom));
        Ok(())
    }

    fn review(
        &self,
        values: &[Complex64],
        time: f64,
        tolerance: f64,
    ) -> Result<Option<Review>, Fault> {
        let (setup, mut plan) = (self.setup, self.plan.clone());
        let contents = layout::contents(setup, &self.axes, values, time)?;
        let most = MOST_NODES * setup.request.effort * 4f64.powi(setup.dimension() as i32 - 2);
        let may_halve = |axis: usize, element: usize| {
            !setup.is_fixed(axis) || !self.axes[axis].inside.contains(&element)
        };
        let bound = ROUGH * tolerance;
        let free = contents.iter().enumerate().flat_map(|(axis, own)| {
            (own.iter().enumerate()).filter(move |pair| may_halve(axis, pair.0))
        });
        let worst = free.map(|pair| pair.1.rough).fold(0.0, f64::max);
        if worst > bound {
            for (axis, own) in self.axes.iter().enumerate() {
                plan.vertices[axis] =
                    layout::halved(own, &contents[axis], bound, worst, |e| may_halve(axis, e));
            }
            if Pade.size(setup, &plan)[0] > most {
                plan = self.plan.clone();
            }
        }
        let (is_halved, mut wants) = (plan != self.plan, Vec::new());
        for (axis, own) in contents.iter().enumerate() {
            let mut lacks = [
                false,
                false,
                own.iter().any(|content| content.rough > bound),
            ];
            for (side, outer) in Side::BOTH.into_iter().zip([own[0], own[own.len() - 1]]) {
                let (vertices, k) = (&mut plan.vertices[axis], side as usize);
                // While elements are being halved, what they have spilt is no sign of the packet.
                let rim = (RIM * tolerance).max(if is_halved { worst } else { 0.0 });
                lacks[k] = layout::may_extend(setup, axis, vertices, side) && outer.size > rim;
                if lacks[k] && (!setup.is_fixed(axis) || setup.edges[axis][k] == Edge::Open) {
                    layout::extend(setup, axis, vertices, side, own.len().div_ceil(8))?;
                }
            }
            wants.push(lacks);
        }
        Ok(Some(Review { wants, plan }))
    }
}
