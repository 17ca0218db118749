//! The family of eigenproblems on several axes or on a region.

use std::any::Any;
use std::sync::Arc;

use num_complex::Complex64;

use super::family::{Basis, Family, Levels};
use crate::fem::spatial::{Change, Flow, Measures, Moving, integrate};
use crate::linalg::{Matrix, reduced_resolvent};
use crate::model::spatial::SpatialProblem;
use crate::model::{Fault, MeshRecord, Multivariate, Selection, Space};
use crate::solve::adaption::{Adaption, Solution};
use crate::solve::drawing::{extent, fix_signs, tabulate};

pub struct SpatialFamily {
    space: Arc<Space>,
    axes: Vec<usize>,
    parameter: usize,
}

struct SpatialBasis {
    space: Arc<Space>,
    axes: Vec<usize>,
    problem: SpatialProblem,
    solution: Solution,
    moving: Moving,
    levels: Levels,
}

impl SpatialFamily {
    pub fn new(space: &Space, axes: &[usize], parameter: usize) -> Self {
        let mut space = space.clone();
        space
            .observables
            .retain(|observable| !observable.1.is_complex());
        Self {
            space: Arc::new(space),
            axes: axes.to_vec(),
            parameter,
        }
    }

    /// How the mesh follows the ends that move.
    fn flows(&self, point: &[f64]) -> Result<Vec<Flow>, Fault> {
        let mut flows = Vec::new();
        for (axis, &variable) in self.axes.iter().enumerate() {
            let own = &self.space.axes[variable];
            if own.range.depends_on(self.parameter) {
                let ([low, high], rates) = (
                    own.range_at(point)?,
                    own.range.derivative(self.parameter)?.at(point)?,
                );
                let stretch = (rates[1] - rates[0]) / (high - low);
                let speed = if low.is_finite() {
                    rates[0] - stretch * low
                } else {
                    rates[1]
                };
                flows.push(Flow {
                    axis,
                    variable,
                    speed,
                    stretch,
                });
            }
        }
        Ok(flows)
    }

    /// Refuses a jump that moves against the mesh, whose share of the derivative would be missed.
    fn require_still_breaks(
        &self,
        point: &[f64],
        flows: &[Flow],
        spans: &[[f64; 2]],
    ) -> Result<(), Fault> {
        let (space, step) = (&*self.space, 1e-6 * point[self.parameter].abs().max(1e-6));
        let places = |axis: usize, share: f64, step: f64| {
            let mut at = point.to_vec();
            for (&variable, [low, high]) in self.axes.iter().zip(spans) {
                at[variable] = low + share * (high - low);
            }
            at[self.parameter] += step;
            let (variable, fixed) = (self.axes[axis], at.iter().copied().enumerate());
            let fixed: Vec<_> = fixed.filter(|other| other.0 != variable).collect();
            let own = space.region.iter().flat_map(|region| region.functions());
            let functions = space
                .coefficients(variable)
                .chain(own)
                .chain(space.axes.iter().map(|a| &a.kinetic));
            let contacts = space
                .contacts
                .iter()
                .filter(|contact| contact.axis == variable);
            (functions.flat_map(|function| function.features(variable, spans[axis], &fixed).breaks))
                .chain(contacts.flat_map(|contact| contact.at.at(&at).unwrap_or_default()))
                .collect::<Vec<f64>>()
        };
        for (axis, share) in
            (0..spans.len()).flat_map(|k| [0.07, 0.29, 0.49, 0.71, 0.93].map(|s| (k, s)))
        {
            let flow = flows.iter().find(|flow| flow.axis == axis);
            let slips = |(x, next): (f64, f64)| {
                let carried = x + step * flow.map_or(0.0, |flow| flow.speed + flow.stretch * x);
                (next - carried).abs() > 1e-11 * (spans[axis][1] - spans[axis][0])
            };
            if places(axis, share, 0.0)
                .into_iter()
                .zip(places(axis, share, step))
                .any(slips)
            {
                let (name, parameter) = (
                    &space.variables[self.axes[axis]],
                    &space.variables[self.parameter],
                );
                return Err(Fault::bad_input(
                    "equation",
                    format!(
                        "a jump or a bend along `{name}` moves with `{parameter}`, which needs a single axis"
                    ),
                    "smooth it, or choose variables in which it stays put",
                ));
            }
        }
        Ok(())
    }
}

impl Family for SpatialFamily {
    fn solve(&self, parameter: f64, count: usize, level: usize) -> Result<Arc<dyn Basis>, Fault> {
        let mut point = vec![0.0; self.space.variables.len()];
        point[self.parameter] = parameter;
        let problem = self.space.slice(&self.axes, &point)?;
        let mut adaption = Adaption::new(
            &problem,
            Selection::Indices {
                first: 1,
                last: count,
            },
            &(),
        )?;
        (adaption.needs_functions, adaption.needs_pencil) = (true, true);
        let mut solution = adaption.settle(None)?;
        if let Some(space) = adaption.layout.given(&problem)? {
            solution = adaption.solve_given(space)?;
        } else {
            for _ in 0..level {
                solution = adaption.enrich(&solution)?;
            }
        }
        fix_signs(&problem, &mut solution);
        // The states of the continuum are kept out of the count, but not out of the complement.
        let kept = if solution.bound < count {
            solution.bound
        } else {
            solution.measures.len()
        };
        let (flows, all) = (
            self.flows(&point)?,
            (0..solution.measures.len()).collect::<Vec<_>>(),
        );
        self.require_still_breaks(&point, &flows, &extent(&problem, &solution, &all))?;
        let loads = Change::new(&problem, self.parameter, &flows)?.loads(&solution.states)?;
        let (forces, riding) = respond(&problem, &solution, loads)?;
        let moving = Moving {
            states: solution.states.clone(),
            riding,
            flows,
        };
        let [drift_overlaps, drift_products] = moving.overlaps(&problem, None)?;
        let measures = solution.measures[..kept].iter();
        let levels = Levels {
            energies: measures.clone().map(|state| state.energy).collect(),
            scales: measures.map(|state| adaption.scale(state)).collect(),
            rounding: (0..kept).map(|k| blur(&solution.measures, k)).collect(),
            forces,
            drift_overlaps,
            drift_products,
        };
        Ok(Arc::new(SpatialBasis {
            space: self.space.clone(),
            axes: self.axes.clone(),
            solution: solution.without_matrices(),
            moving: Moving {
                states: moving.states.without_matrices(),
                ..moving
            },
            levels,
            problem,
        }))
    }
}

/// The rounding of an energy. A mesh splits a degenerate level by up to its own error, and picks
/// a basis in it that means no more than one picked by rounding: such a gap counts as rounding.
fn blur(states: &[Measures], index: usize) -> f64 {
    let (own, beside) = (
        &states[index],
        &states[index.saturating_sub(1)..states.len().min(index + 2)],
    );
    let unresolved = |other: &Measures| {
        Some((other.energy - own.energy).abs())
            .filter(|&gap| gap < (3.0 * (own.error() + other.error())).min(1e-5 * own.kinetic))
    };
    beside
        .iter()
        .filter_map(unresolved)
        .fold(own.rounding(), f64::max)
}

/// F and the drift on the moving mesh, from ∂A·B and ∂M·B.
fn respond(
    problem: &SpatialProblem,
    solution: &Solution,
    loads: [Matrix<f64>; 2],
) -> Result<(Matrix<f64>, Matrix<f64>), Fault> {
    let (states, count) = (&solution.states, solution.measures.len());
    let (rows, cols) = (states.functions.rows(), states.functions.cols());
    let stacked = |matrix: Matrix<f64>| matrix.reshaped(rows * problem.channels, count);
    let (vectors, [stiff, heavy]) = (stacked(states.functions.clone()), loads.map(stacked));
    let energies: Vec<f64> = solution.measures.iter().map(|state| state.energy).collect();
    let (direct, weighted) = (vectors.dot(&stiff), vectors.dot(&heavy));
    let mut forces = Matrix::from_fn(count, count, |i, j| {
        direct[(i, j)] - 0.5 * (energies[i] + energies[j]) * weighted[(i, j)]
    });
    forces.symmetrise();
    let loads = heavy.times(&Matrix::diagonal(&energies)).plus(-1.0, &stiff);
    let accuracy = (0.03 * problem.tolerance).max(1e-13);
    let pencil = states.pencil.as_ref();
    let response = pencil.and_then(|p| reduced_resolvent(p, &energies, &vectors, &loads, accuracy));
    let response = response.ok_or_else(|| {
        let help = "check that the derivative of the equation by the parameter is finite";
        Fault::failed("the derivatives of the eigenfunctions were not found", help)
    })?;
    let drift = response.plus(-0.5, &vectors.times(&weighted));
    Ok((forces, drift.reshaped(rows, cols)))
}

impl Basis for SpatialBasis {
    fn levels(&self) -> &Levels {
        &self.levels
    }

    fn overlaps(&self, other: &dyn Basis) -> Result<[Matrix<f64>; 2], Fault> {
        let other: &Self = (other as &dyn Any)
            .downcast_ref()
            .expect("a basis of the same family");
        self.moving
            .overlaps(&self.problem, Some(&other.moving.states))
    }

    fn matrix_elements(
        &self,
        function: &Arc<dyn Multivariate>,
        point: &[f64],
    ) -> Result<Matrix<Complex64>, Fault> {
        let states = &self.moving.states;
        let mut sum = Matrix::zeros(states.len(), states.len());
        for (unit, part) in self.space.parts(function, &self.axes, point) {
            let integrals = integrate(&self.problem, states, "equation.potential", &*part, true)?;
            let size = integrals.sizes.iter().copied().fold(0.0, f64::max);
            if integrals.doubt > (1e3 * self.problem.tolerance).max(1e-8) * size {
                return Err(Fault::failed(
                    "a potential or an observable varies too fast for the mesh of the channels",
                    "take Kantorovich channels, or name where it is sharp in `breaks`",
                ));
            }
            sum = sum.plus(unit, &integrals.values.to_complex());
        }
        Ok(sum)
    }

    fn values(&self, grid: &[Vec<f64>]) -> Matrix<f64> {
        let states = &self.moving.states;
        let values = tabulate(
            &states.space.on_grid(&states.functions, grid),
            grid,
            self.problem.channels,
        );
        values.map(|value| if value.is_nan() { 0.0 } else { value })
    }

    fn drifts(&self, grid: &[Vec<f64>]) -> Option<Matrix<f64>> {
        let Moving {
            states,
            riding,
            flows,
        } = &self.moving;
        let values = flows
            .is_empty()
            .then(|| states.space.on_grid(riding, grid))?;
        Some(
            tabulate(&values, grid, self.problem.channels)
                .map(|v| if v.is_nan() { 0.0 } else { v }),
        )
    }

    fn extent(&self, count: usize) -> Vec<[f64; 2]> {
        extent(
            &self.problem,
            &self.solution,
            &(0..count).collect::<Vec<_>>(),
        )
    }

    fn meshes(&self) -> Vec<MeshRecord> {
        self.moving.states.space.records(&self.problem)
    }
}
