//! An equation on one axis with its ends, and what every stage needs to know besides.

use std::sync::Arc;

use num_complex::Complex64;

use super::{Coefficients, Fault, Features, MatrixFunction};

#[derive(Clone)]
pub struct Problem {
    pub axis: Axis,
    pub coefficients: Arc<dyn Coefficients>,
    pub observables: Vec<Observable>,
    pub tolerance: f64,
    pub output: Output,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Left = 0,
    Right = 1,
}

impl Side {
    pub const BOTH: [Side; 2] = [Side::Left, Side::Right];

    pub fn name(self) -> &'static str {
        match self {
            Side::Left => "left",
            Side::Right => "right",
        }
    }

    /// The direction that leaves the range through this end.
    pub fn outward(self) -> f64 {
        match self {
            Side::Left => -1.0,
            Side::Right => 1.0,
        }
    }
}

#[derive(Clone)]
pub struct Axis {
    pub name: String,
    /// Ascending; either end may be infinite.
    pub range: [f64; 2],
    /// Left, then right. An infinite end is `Unstated` or `Tail`; `Periodic` comes in pairs.
    pub ends: [End; 2],
    pub mesh: MeshOptions,
}

#[derive(Clone)]
pub enum End {
    /// Decaying at infinity, smallest at a singular end, and Dirichlet otherwise.
    Unstated,
    Dirichlet,
    /// s(Φ′ − QΦ) = 0
    Neumann,
    /// Φ′ − QΦ = RΦ
    Robin(Arc<dyn EnergyMatrix>),
    Periodic,
    /// Past this finite end the potential keeps its value there.
    Open,
    /// The tail at an infinite end, or the potential past a finite one.
    Tail(StatedTail),
}

/// A symmetric N×N matrix that may depend on the energy, stored by columns.
pub trait EnergyMatrix: Send + Sync {
    /// Whether it can be complex at a real energy.
    fn is_complex(&self) -> bool;

    fn depends_on_energy(&self) -> bool;

    /// The matrix at a real energy. A real formula faults outside its domain.
    fn at(&self, energy: f64) -> Result<Vec<Complex64>, Fault>;

    /// The matrix in complex arithmetic throughout, on principal branches.
    fn at_complex(&self, energy: Complex64) -> Result<Vec<Complex64>, Fault>;
}

/// Vⱼⱼ → thresholdⱼ + coulombⱼ/|z| + c·lⱼ(lⱼ+1)/z², with one value for each channel.
#[derive(Clone, Debug)]
pub struct StatedTail {
    pub thresholds: Vec<f64>,
    pub l: Vec<f64>,
    pub coulomb: Vec<f64>,
}

#[derive(Clone, Debug, Default)]
pub struct MeshOptions {
    /// Left out, the mesh is found automatically.
    pub fixed: Option<FixedMesh>,
    /// The polynomial degree, at least 2·`smoothness` + 1.
    pub order: Option<usize>,
    /// The number of continuous derivatives.
    pub smoothness: usize,
}

/// Equal elements between ascending, finite points. The points end where the range does, or
/// short of an infinite end.
#[derive(Clone, Debug)]
pub struct FixedMesh {
    pub points: Vec<f64>,
    /// One count for each pair of neighbouring points.
    pub elements: Vec<usize>,
}

#[derive(Clone)]
pub struct Observable {
    pub name: String,
    /// Any matrix; it need not be symmetric.
    pub matrix: Arc<dyn MatrixFunction>,
    pub features: Features,
}

#[derive(Clone, Debug, Default)]
pub struct Output {
    /// Left out, the stage decides.
    pub wavefunctions: Option<bool>,
    /// Where to give wave functions, inside the range. Left out: enough points to draw them.
    pub points: Option<Vec<f64>>,
}
