//! The seam between an equation and its solvers: coefficients at a batch of points.
//!
//! H Φ = −(c/w)(s Φ′)′ + V Φ + (c/w)(s Q Φ′ + (s Q Φ)′)

use std::sync::Arc;

use num_complex::Complex64;

use super::{Drive, Fault, Sparse};
use crate::formula::{self, Peak};

/// N×N matrices at a batch of points: element (row, col) of point k is at `k·N² + col·N + row`.
#[derive(Clone, Debug)]
pub enum Values {
    Real(Vec<f64>),
    Complex(Vec<Complex64>),
}

impl Values {
    pub fn real_parts(self) -> Vec<f64> {
        match self {
            Self::Real(values) => values,
            Self::Complex(values) => values.into_iter().map(|value| value.re).collect(),
        }
    }

    pub fn complex(self) -> Vec<Complex64> {
        match self {
            Self::Real(values) => values.into_iter().map(Complex64::from).collect(),
            Self::Complex(values) => values,
        }
    }
}

/// The scalar coefficients at a batch of points.
#[derive(Clone, Debug, Default)]
pub struct Weights {
    /// w
    pub weight: Vec<f64>,
    /// c·s
    pub stiffness: Vec<f64>,
}

/// Points that a mesh must know about. Each list ascends and lies strictly inside the range.
#[derive(Clone, Debug, Default)]
pub struct Features {
    /// A coefficient jumps or bends here.
    pub breaks: Vec<f64>,
    /// A narrow peak or step may be centred here, such as the 1000 in exp(−(x − 1000)²).
    pub landmarks: Vec<f64>,
    /// The landmarks whose widths are known.
    pub peaks: Vec<Peak>,
    /// Outside this span there are more peaks than are listed.
    pub horizon: Option<[f64; 2]>,
    /// A high derivative of an interpolated table jumps here.
    pub knots: Vec<f64>,
}

impl Features {
    /// Adds the points of `other`, keeping each list ascending and free of repeats.
    pub fn merge(&mut self, other: &Features) {
        for (own, more) in [
            (&mut self.breaks, &other.breaks),
            (&mut self.landmarks, &other.landmarks),
            (&mut self.knots, &other.knots),
        ] {
            own.extend(more);
            own.sort_by(f64::total_cmp);
            own.dedup();
        }
        self.peaks.extend(&other.peaks);
        self.peaks.sort_by(|a, b| a.centre.total_cmp(&b.centre));
        self.horizon = match (self.horizon, other.horizon) {
            (Some(own), Some(more)) => Some([own[0].max(more[0]), own[1].min(more[1])]),
            (own, more) => own.or(more),
        };
    }

    /// The width of the narrowest peak that is centred within `slack` of a point; ∞ if none is.
    pub fn width_at(&self, z: f64, slack: f64) -> f64 {
        let first = self.peaks.partition_point(|peak| peak.centre < z - slack);
        let near = self.peaks[first..]
            .iter()
            .take_while(|peak| peak.centre <= z + slack);
        near.map(|peak| peak.width).fold(f64::INFINITY, f64::min)
    }
}

impl From<formula::Features> for Features {
    fn from(found: formula::Features) -> Self {
        Self {
            breaks: found.breaks,
            landmarks: found.landmarks,
            peaks: found.peaks,
            horizon: found.horizon,
            knots: found.knots,
        }
    }
}

/// A term `matrix`·δ(z − `at`).
#[derive(Clone, Debug)]
pub struct Delta {
    pub at: f64,
    /// One N×N matrix.
    pub matrix: Values,
}

/// An N×N matrix that depends on the axis variable: V, Q or an observable.
pub trait MatrixFunction: Send + Sync {
    /// Whether `sample` or a δ term gives complex values.
    fn is_complex(&self) -> bool;

    /// The matrix at each point, without δ terms.
    ///
    /// NaN, a broken symmetry or a point outside a table is a fault that names the point. A value
    /// too large for a float is returned as ±∞, because solvers probe far beyond what they need.
    fn sample(&self, points: &[f64]) -> Result<Values, Fault>;

    /// A draw of the error that rounding inside formulas leaves in the real part of `sample`, where
    /// that is more than a few units in the last place. Empty if nothing is known of it.
    fn noise(&self, _points: &[f64]) -> Vec<f64> {
        Vec::new()
    }

    /// The same for `channels` channels, without the elements that vanish at all the points.
    fn elements(&self, points: &[f64], channels: usize) -> Result<Sparse, Fault> {
        Ok(Sparse::new(&self.sample(points)?.complex(), channels))
    }

    fn deltas(&self) -> &[Delta] {
        &[]
    }

    /// The terms that depend on time, which `sample` and `deltas` leave out. A deck has them only
    /// if evolution is its one stage.
    fn drive(&self) -> Option<&dyn Drive> {
        None
    }

    /// The analytic continuation to complex points of the piece that holds at the real point
    /// `from`, laid out as `Values`; `None` if there is none.
    fn continued(&self, _from: f64, _points: &[Complex64]) -> Option<Vec<Complex64>> {
        None
    }

    /// Itself at `point` + `direction`·eˡ as a function of l, without δ terms. It keeps its digits
    /// however small the distance is; `None` if there is no such form.
    fn beside(&self, _point: f64, _direction: f64) -> Option<Arc<dyn MatrixFunction>> {
        None
    }
}

/// An equation on one axis, wherever its coefficients come from.
pub trait Coefficients: Send + Sync {
    fn channels(&self) -> usize;

    /// w and c·s. NaN or a negative value is a fault; 0 and ∞ are left for the solver to judge,
    /// since a weight may underflow far out.
    fn weights(&self, points: &[f64]) -> Result<Weights, Fault>;

    /// Whether w and c·s are the same everywhere.
    fn has_constant_weights(&self) -> bool;

    /// V, which is symmetric.
    fn potential(&self) -> &dyn MatrixFunction;

    /// Q, which is antisymmetric.
    fn coupling(&self) -> Option<&dyn MatrixFunction>;

    /// The features of all the coefficients together. δ terms are not among them.
    fn features(&self) -> &Features;

    /// w and c·s, continued as by `MatrixFunction::continued`.
    fn continued_weights(&self, _from: f64, _points: &[Complex64]) -> Option<[Vec<Complex64>; 2]> {
        None
    }

    /// w and c·s, each as by `MatrixFunction::beside`.
    fn weights_beside(&self, _point: f64, _direction: f64) -> Option<[Arc<dyn MatrixFunction>; 2]> {
        None
    }

    fn is_complex(&self) -> bool {
        self.potential().is_complex() || self.coupling().is_some_and(|q| q.is_complex())
    }
}
