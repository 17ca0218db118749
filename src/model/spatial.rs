//! An equation in several variables, in the form that finite elements take:
//!
//! ∫ (∇Ψ·g∇Φ + w Ψ·VΦ) − ∮ Ψ·ρΦ = E ∫ w Ψ·Φ

use std::sync::Arc;

use super::{Fault, Features, MeshOptions};
use crate::formula::Unresolved;

/// The most variables that are solved on at once.
pub const MOST_VARIABLES: usize = 6;

/// A batch of points, with one list of coordinates for each variable.
pub type Points = [Vec<f64>];

/// A real N×N matrix at each point of a batch, laid out as in `Values`.
pub trait SpatialMatrix: Send + Sync {
    /// NaN is a fault that names the point; a value too large is ±∞.
    fn sample(&self, points: &Points) -> Result<Vec<f64>, Fault>;

    /// The features along one variable that do not move with the others.
    fn features(&self, variable: usize) -> Features;

    /// What it may hold within a box that samples would miss, without its weights.
    fn unresolved(&self, cell: &[[f64; 2]]) -> Option<Unresolved>;

    /// The derivative by a variable of the space that is held.
    fn derivative(&self, variable: usize) -> Result<Arc<dyn SpatialMatrix>, Fault>;
}

/// w and g at a batch of points.
pub struct Metric {
    pub weight: Vec<f64>,
    /// The values of each of `Medium::entries`.
    pub entries: Vec<Vec<f64>>,
}

pub trait Medium: Send + Sync {
    /// The (row, col) of g that are not zero, with row ≤ col. The diagonal comes first.
    fn entries(&self) -> &[(usize, usize)];

    /// A negative weight and an indefinite g are faults; either may vanish on the boundary.
    fn metric(&self, points: &Points) -> Result<Metric, Fault>;

    fn potential(&self) -> &dyn SpatialMatrix;

    /// The features of all the coefficients together.
    fn features(&self, variable: usize) -> Features;

    /// The derivatives of w, g and V by a variable of the space that is held.
    fn derivative(&self, variable: usize) -> Result<Arc<dyn Medium>, Fault>;
}

#[derive(Clone)]
pub enum Condition {
    /// The regular solution where g vanishes, and Dirichlet otherwise.
    Unstated,
    Dirichlet,
    Neumann,
    /// n·g∇Φ = ρΦ
    Robin(Arc<dyn SpatialMatrix>),
    Periodic,
}

/// One side of a box.
#[derive(Clone)]
pub struct Interval {
    /// Either end may be infinite.
    pub range: [f64; 2],
    pub walls: [Condition; 2],
    pub mesh: MeshOptions,
    /// The planes of δ terms, each with the ρ that it adds as a wall would.
    pub sheets: Vec<(f64, Arc<dyn SpatialMatrix>)>,
}

/// A domain made of simplices.
#[derive(Clone, Default)]
pub struct Complex {
    pub vertices: Vec<Vec<f64>>,
    /// The vertices of each simplex, ascending.
    pub cells: Vec<Vec<usize>>,
    /// Faces by their ascending vertices, each with its index in `walls`. Any other face on the
    /// boundary has the first wall.
    pub faces: Vec<(Vec<usize>, usize)>,
    pub walls: Vec<Condition>,
    /// Only the outline counts, so that the inside may be meshed anew.
    pub is_polygon: bool,
    pub mesh: SimplexOptions,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct SimplexOptions {
    /// A fixed mesh, with each edge cut into this many parts.
    pub divisions: Option<usize>,
    pub order: Option<usize>,
    /// The number of continuous derivatives, on triangles.
    pub smoothness: usize,
}

#[derive(Clone)]
pub enum Domain {
    Box(Vec<Interval>),
    Simplices(Arc<Complex>),
}

#[derive(Clone)]
pub struct SpatialProblem {
    pub variables: Vec<String>,
    pub channels: usize,
    pub domain: Domain,
    /// A fixed mesh of simplices for a box.
    pub split: Option<Arc<Complex>>,
    pub medium: Arc<dyn Medium>,
    /// The kinetic term of some axis depends on another, as in polar coordinates.
    pub is_curvilinear: bool,
    pub observables: Vec<(String, Arc<dyn SpatialMatrix>)>,
    pub tolerance: f64,
    /// Left out, the stage decides.
    pub wavefunctions: Option<bool>,
    /// Where to give wave functions, for each variable that the deck says it of.
    pub points: Vec<Option<Vec<f64>>>,
}

impl SpatialProblem {
    pub fn dimension(&self) -> usize {
        self.variables.len()
    }

    /// The smallest box around the domain.
    pub fn ranges(&self) -> Vec<[f64; 2]> {
        match &self.domain {
            Domain::Box(intervals) => intervals.iter().map(|interval| interval.range).collect(),
            Domain::Simplices(complex) => bounds(&complex.vertices),
        }
    }

    /// The features of the equation and of the observables.
    pub fn features(&self, variable: usize) -> Features {
        let mut features = self.medium.features(variable);
        (self.observables.iter()).for_each(|(_, o)| features.merge(&o.features(variable)));
        features
    }

    /// One point of a batch, for a message.
    pub fn place(&self, points: &Points, index: usize) -> String {
        let named = self.variables.iter().zip(points);
        let parts = named.map(|(name, values)| format!("{name} = {:.6e}", values[index]));
        parts.collect::<Vec<_>>().join(", ")
    }
}

/// The range of each coordinate.
pub fn bounds<P: AsRef<[f64]>>(vertices: &[P]) -> Vec<[f64; 2]> {
    let range = |axis: usize| {
        let values = vertices.iter().map(|vertex| vertex.as_ref()[axis]);
        values.fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], x| {
            [low.min(x), high.max(x)]
        })
    };
    (0..vertices[0].as_ref().len()).map(range).collect()
}

/// All combinations of one value from each list, the first list varying fastest.
pub fn grid(lists: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let count: usize = lists.iter().map(Vec::len).product();
    let mut stride = 1;
    let column = |list: &Vec<f64>| {
        let runs = list.iter().flat_map(|&x| std::iter::repeat_n(x, stride));
        let values = runs.cycle().take(count).collect();
        stride *= list.len();
        values
    };
    lists.iter().map(column).collect()
}

/// The position along each axis of an entry of a `grid` with these sizes.
pub fn digits(mut index: usize, sizes: impl IntoIterator<Item = usize>) -> Vec<usize> {
    let digit = |size: usize| {
        let digit = index % size;
        index /= size;
        digit
    };
    sizes.into_iter().map(digit).collect()
}
