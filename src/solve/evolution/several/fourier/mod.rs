//! Split steps on Fourier grids.

mod ruler;

use std::f64::consts::PI;
use std::sync::Arc;

use num_complex::Complex64;

use super::{Edge, Field, Fit, Grid, Method, Plan, Ruler, Scheme, Setup};
use crate::model::Fault;
use crate::solve::evolution::propagator::Step;
use ruler::{BAND, Circle};

pub struct Fourier;

fn count(setup: &Setup, plan: &Plan, axis: usize) -> f64 {
    let (mesh, extent) = (&setup.space.axes[axis].mesh, plan.extents[axis]);
    let count = match &mesh.fixed {
        Some(fixed) => (fixed.elements.iter().sum::<usize>() * mesh.order.unwrap_or(1)) as f64,
        None => {
            8.0 * (extent.wavenumber * (extent.span[1] - extent.span[0]) / (8.0 * PI * BAND)).ceil()
        }
    };
    if plan.is_rich {
        8.0 * (0.15 * count).ceil()
    } else {
        count.max(2.0)
    }
}

impl Method for Fourier {
    fn name(&self) -> &'static str {
        "fourier"
    }

    fn fit(&self, setup: &Setup) -> Fit {
        let is_round = |edge: &Edge| matches!(edge, Edge::Infinite | Edge::Periodic);
        if let Some(reason) = setup.unusual(&["nonlinearity"]) {
            Fit::No(reason)
        } else if (0..setup.dimension()).any(|axis| setup.kinetic(axis).is_none()) {
            Fit::No("it needs constant `kinetic`, `weight` and `stiffness`".to_owned())
        } else if !setup.edges.iter().flatten().all(is_round) {
            Fit::No("it needs infinite or periodic ends".to_owned())
        } else if setup.request.order.is_some_and(|order| order > 6) {
            Fit::No("its highest order is 6".to_owned())
        } else if (setup.ranges.iter().enumerate()).any(|(axis, &range)| {
            !setup
                .space
                .potential
                .features(axis, range, &[])
                .breaks
                .is_empty()
        }) {
            Fit::Poorly
        } else {
            Fit::Well
        }
    }

    fn orders(&self, setup: &Setup) -> [usize; 2] {
        let order = setup.request.order.unwrap_or(4);
        [order, order + 2]
    }

    fn size(&self, setup: &Setup, plan: &Plan) -> [f64; 2] {
        let nodes: f64 = (0..setup.dimension())
            .map(|axis| count(setup, plan, axis))
            .product();
        [nodes, 16.0 * nodes]
    }

    fn build<'a>(&self, setup: &'a Setup<'a>, plan: &Plan) -> Result<Box<dyn Scheme + 'a>, Fault> {
        let mut circles = Vec::new();
        for (axis, extent) in plan.extents.iter().enumerate() {
            let weight = setup.weight(axis, &extent.span[..1])?[0];
            circles.push(Arc::new(Circle::new(
                extent.span,
                count(setup, plan, axis) as usize,
                weight,
            )));
        }
        let rulers = circles
            .iter()
            .map(|c| c.clone() as Arc<dyn Ruler>)
            .collect();
        Ok(Box::new(Split {
            setup,
            circles,
            grid: Grid { rulers },
        }))
    }
}

struct Split<'a> {
    setup: &'a Setup<'a>,
    circles: Vec<Arc<Circle>>,
    grid: Grid,
}

impl Split<'_> {
    /// Multiplies by a function of the kinetic energy along one axis.
    fn filter(&self, values: &mut [Complex64], axis: usize, factor: impl Fn(f64) -> Complex64) {
        let (circle, stride) = (&self.circles[axis], self.grid.stride(axis));
        let (n, kinetic) = (
            circle.wavenumbers.len(),
            self.setup.kinetic(axis).unwrap_or(0.0),
        );
        let factors: Vec<_> = (circle
            .wavenumbers
            .iter()
            .map(|k| factor(kinetic * k * k) / n as f64))
        .collect();
        for block in values.chunks_mut(n * stride) {
            for offset in 0..stride {
                let mut line: Vec<_> = block[offset..].iter().step_by(stride).copied().collect();
                circle.transforms[0].process(&mut line);
                line.iter_mut().zip(&factors).for_each(|(v, f)| *v *= f);
                circle.transforms[1].process(&mut line);
                (block[offset..].iter_mut().step_by(stride).zip(line)).for_each(|(to, v)| *to = v);
            }
        }
    }

    fn potential(&self, time: f64) -> Result<Vec<Complex64>, Fault> {
        self.grid
            .nodes()
            .sample(&*self.setup.space.potential, 1, time)
    }
}

impl Scheme for Split<'_> {
    fn grid(&self) -> &Grid {
        &self.grid
    }

    fn describe(&self) -> String {
        "split steps on a Fourier grid".to_owned()
    }

    fn step(&mut self, field: &mut Field, step: Step, order: usize) -> Result<bool, Fault> {
        if order > 2 {
            let (outer, mut time) = (1.0 / (2.0 - 2f64.powf(1.0 / (order - 1) as f64)), step.time);
            for length in [outer, 1.0 - 2.0 * outer, outer].map(|share| share * step.length) {
                self.step(field, Step { time, length }, order - 2)?;
                time += length;
            }
            return Ok(true);
        }
        let potential = self.potential(step.time + 0.5 * step.length)?;
        let (turn, g) = (
            -step.length / self.setup.request.hbar,
            self.setup.several.nonlinearity,
        );
        let half = |values: &mut [Complex64]| {
            for (value, v) in values.iter_mut().zip(&potential) {
                *value *= Complex64::cis(0.5 * turn * (v.re + g * value.norm_sqr()));
            }
        };
        half(&mut field.values);
        for axis in 0..self.circles.len() {
            self.filter(&mut field.values, axis, |energy| {
                Complex64::cis(turn * energy)
            });
        }
        half(&mut field.values);
        Ok(true)
    }

    fn apply(&mut self, values: &[Complex64], time: f64) -> Result<Vec<Complex64>, Fault> {
        let mut image = self.potential(time)?;
        image.iter_mut().zip(values).for_each(|(to, v)| *to *= v);
        for axis in 0..self.circles.len() {
            let mut part = values.to_vec();
            self.filter(&mut part, axis, Complex64::from);
            image.iter_mut().zip(part).for_each(|(to, v)| *to += v);
        }
        Ok(image)
    }
}
