//! An equation on several axes, or on axes and a parameter that is free to vary:
//!
//! H = Σ −(c/w) ∂ s ∂ + V, with a kinetic term for each axis.

use std::sync::Arc;

use super::spatial::Complex;
use super::{End, Fault, Features, Instant, MeshOptions, Values};
use crate::formula::Unresolved;

/// The values of one variable in a batch of points. All lists of a batch have one length.
#[derive(Clone, Copy, Debug)]
pub enum Coordinate<'a> {
    Fixed(f64),
    Each(&'a [f64]),
}

/// A number, a list of numbers or a matrix by columns, as a function of a space's variables.
pub trait Multivariate: Send + Sync {
    fn is_complex(&self) -> bool;

    fn depends_on(&self, variable: usize) -> bool;

    /// Whether it is known to be a sum of functions of one variable each.
    fn is_separable(&self) -> bool {
        false
    }

    /// All the entries at each point in turn. `at` has a coordinate for each variable, and
    /// those that do not count may be anything. NaN is a fault; overflow gives ±∞.
    fn sample(&self, at: &[Coordinate]) -> Result<Values, Fault>;

    /// The exact derivative, away from the breaks.
    fn derivative(&self, variable: usize) -> Result<Arc<dyn Multivariate>, Fault>;

    /// The features along one variable. `fixed` gives values of others, by index; a feature whose
    /// place depends on a variable that is not given is left out.
    fn features(&self, variable: usize, range: [f64; 2], fixed: &[(usize, f64)]) -> Features;

    /// What it may hold within a cell that samples would miss. `sides` has one for each variable.
    fn unresolved(&self, _sides: &[[f64; 2]]) -> Option<Unresolved> {
        None
    }

    /// For the break along the variable `along` that is nearest to a point: about how far away it
    /// is, and how fast it moves with the variable `with`.
    fn break_motion(&self, along: usize, with: usize, point: &[f64]) -> Option<[f64; 2]>;

    /// Itself with its course in time, if it has one.
    fn instant(&self) -> Option<&Instant> {
        None
    }

    /// Itself as Σ factor·shape, if its form shows that. A factor is a number that is free of the
    /// variables `across`, and a shape is free of the variable `along`, which need not be the time.
    fn products(
        &self,
        _along: usize,
        _across: &[usize],
    ) -> Option<Vec<[Arc<dyn Multivariate>; 2]>> {
        None
    }

    /// The real parts of the entries at one point.
    fn at(&self, point: &[f64]) -> Result<Vec<f64>, Fault> {
        let at: Vec<_> = point.iter().map(|&x| Coordinate::Fixed(x)).collect();
        self.sample(&at).map(Values::real_parts)
    }

    /// The entries along a line through `point`, on which `variable` takes the `values`.
    fn along(&self, variable: usize, values: &[f64], point: &[f64]) -> Result<Values, Fault> {
        let mut at: Vec<_> = point.iter().map(|&x| Coordinate::Fixed(x)).collect();
        at[variable] = Coordinate::Each(values);
        self.sample(&at)
    }
}

#[derive(Clone)]
pub struct Space {
    /// The names of the axes in the order written, then those of any other variables.
    pub variables: Vec<String>,
    pub axes: Vec<SpaceAxis>,
    pub region: Option<Region>,
    /// The number of components of Φ: `channels` under [equation].
    pub components: usize,
    /// V without its δ terms, a symmetric matrix.
    pub potential: Arc<dyn Multivariate>,
    pub contacts: Vec<Contact>,
    /// Q, which needs a single axis.
    pub coupling: Option<Arc<dyn Multivariate>>,
    pub observables: Vec<(String, Arc<dyn Multivariate>)>,
    pub tolerance: f64,
    pub wavefunctions: Option<bool>,
    /// For each axis, where to give wave functions.
    pub points: Vec<Option<Vec<f64>>>,
}

#[derive(Clone)]
pub struct SpaceAxis {
    pub name: String,
    /// The two ends. They are constant unless the axis is reduced over or a parameter varies.
    pub range: Arc<dyn Multivariate>,
    /// c, which does not depend on the axis's own variable.
    pub kinetic: Arc<dyn Multivariate>,
    /// w and s, which depend on no other axis.
    pub weight: Arc<dyn Multivariate>,
    pub stiffness: Arc<dyn Multivariate>,
    pub walls: [Wall; 2],
    /// The points that the deck names in `breaks`.
    pub breaks: Option<Arc<dyn Multivariate>>,
    pub mesh: MeshOptions,
}

#[derive(Clone)]
pub enum Wall {
    /// Unstated, Dirichlet, Neumann or periodic; for an evolution also open.
    Plain(End),
    /// The matrix R of ∂Φ = RΦ, which may vary along the wall.
    Robin(Arc<dyn Multivariate>),
}

/// The kinetic term −(c/w)∇·(s∇Φ) of the last axes together. Those axes span the bounding box,
/// and have its c and, for a box, its walls.
#[derive(Clone)]
pub struct Region {
    /// The index of its first axis.
    pub first: usize,
    pub weight: Arc<dyn Multivariate>,
    /// The entries of s that are not zero, by row and column with row ≤ column.
    pub stiffness: Vec<([usize; 2], Arc<dyn Multivariate>)>,
    pub is_box: bool,
    /// Its simplices, whose faces point into `walls`.
    pub complex: Option<Arc<Complex>>,
    /// Here Robin is n·s∇Φ = RΦ, with n pointing outward.
    pub walls: Vec<Wall>,
}

/// A term `strength`·δ(x − `at`) of the potential, where x is the variable of one axis.
#[derive(Clone)]
pub struct Contact {
    pub axis: usize,
    pub at: Arc<dyn Multivariate>,
    pub strength: Arc<dyn Multivariate>,
}

impl Space {
    /// The `index`-th of a sequence of points inside the domain. They keep off round numbers,
    /// where singular points tend to lie. Variables that are no axes are zero.
    pub fn inner_point(&self, index: usize) -> Result<Vec<f64>, Fault> {
        /// How far to go toward an infinite end.
        const REACH: f64 = 10.0;
        let mut point = vec![0.0; self.variables.len()];
        let mut order: Vec<usize> = (0..self.axes.len()).collect();
        order.sort_by_key(|&k| (0..self.axes.len()).any(|v| self.axes[k].range.depends_on(v)));
        for axis in order {
            let [from, to] = self.axes[axis].range_at(&point)?;
            let centre = nearest_zero([from, to]);
            let [from, to] = [from, to].map(|end| match end.is_finite() {
                true => end,
                false => centre + REACH.copysign(end),
            });
            let stride = (2.2 + axis as f64).sqrt();
            point[axis] = from + (to - from) * (0.482 + index as f64 * stride).fract();
        }
        Ok(point)
    }

    /// The Robin matrices on the sides of the region.
    pub fn region_robins(&self) -> impl Iterator<Item = &Arc<dyn Multivariate>> {
        let walls = self.region.iter().flat_map(|region| &region.walls);
        walls.filter_map(|wall| match wall {
            Wall::Robin(matrix) => Some(matrix),
            Wall::Plain(_) => None,
        })
    }

    /// Samples every coefficient at an inner point, so that its faults show without solving.
    pub fn probe(&self, index: usize) -> Result<(), Fault> {
        if self.region.is_some() {
            // A point of the bounding box may lie outside; the stage samples the region itself.
            return Ok(());
        }
        let point = self.inner_point(index)?;
        for axis in 0..self.axes.len() {
            let section = self.section(axis, &point)?;
            section.coefficients.weights(&[point[axis]])?;
        }
        let observables = self.observables.iter().map(|observable| &observable.1);
        (observables.chain([&self.potential]))
            .try_for_each(|function| function.at(&point).map(drop))
    }
}

/// The point of a range that is nearest to zero.
pub fn nearest_zero([low, high]: [f64; 2]) -> f64 {
    0f64.max(low).min(high)
}

impl Region {
    pub fn functions(&self) -> impl Iterator<Item = &Arc<dyn Multivariate>> {
        self.stiffness
            .iter()
            .map(|entry| &entry.1)
            .chain([&self.weight])
    }
}

impl SpaceAxis {
    /// The ends where the variables have these values.
    pub fn range_at(&self, point: &[f64]) -> Result<[f64; 2], Fault> {
        let ends = self.range.at(point)?;
        Ok([ends[0], ends[1]])
    }

    pub fn robins(&self) -> impl Iterator<Item = &Arc<dyn Multivariate>> {
        self.walls.iter().filter_map(|wall| match wall {
            Wall::Robin(matrix) => Some(matrix),
            Wall::Plain(_) => None,
        })
    }

    /// A key of this axis, for a fault.
    pub fn key(&self, key: &str) -> String {
        format!("axis.{}.{key}", self.name)
    }
}
