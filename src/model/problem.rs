//! An equation on one axis with its ends, and what every stage needs to know besides.

use std::sync::Arc;

use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use super::{Coefficients, Fault, Features, MatrixFunction};

#[derive(Clone)]
pub struct Problem {
    pub axis: Axis,
    pub coefficients: Arc<dyn Coefficients>,
    pub observables: Vec<Observable>,
    pub tolerance: f64,
    pub output: Output,
}

impl Problem {
    /// Whether the equation or an end condition is complex.
    pub fn is_complex(&self) -> bool {
        let complex_end = |end: &End| matches!(end, End::Robin(matrix) if matrix.is_complex());
        self.coefficients.is_complex() || self.axis.ends.iter().any(complex_end)
    }

    /// The limits of w and c·s at `z`, from the side that the sign of `direction` says.
    pub fn weights_at(&self, z: f64, direction: f64) -> Result<[f64; 2], Fault> {
        let beside = z
            + (4.0 * f64::EPSILON * z.abs())
                .max(1e-100)
                .copysign(direction);
        let weights = self.coefficients.weights(&[beside])?;
        Ok([weights.weight[0], weights.stiffness[0]])
    }

    /// The weight of a δ term at `z`: the mean of both sides, or of the one in the range.
    pub fn weight_at(&self, z: f64) -> Result<f64, Fault> {
        let [low, high] = self.axis.range;
        let left = self.weights_at(z, if z > low { -1.0 } else { 1.0 })?;
        let right = self.weights_at(z, if z < high { 1.0 } else { -1.0 })?;
        Ok(0.5 * (left[0] + right[0]))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Side {
    Left = 0,
    Right = 1,
}

impl Side {
    pub const BOTH: [Side; 2] = [Side::Left, Side::Right];

    pub const fn name(self) -> &'static str {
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

impl Axis {
    /// `key` is `weight` or `stiffness`.
    pub fn unfit_weight(&self, key: &str, z: f64, value: f64) -> Fault {
        Fault::bad_input(
            &format!("axis.{key}"),
            format!("the {key} is {value} at {} = {z:.6e}", self.name),
            "it must be positive and finite inside the range: mend the formula or shorten `range`",
        )
    }

    /// `key` is `potential` or `coupling`.
    pub fn infinite_coefficient(&self, key: &str, z: f64) -> Fault {
        Fault::bad_input(
            &format!("equation.{key}"),
            format!("the {key} is infinite at {} = {z:.6e}", self.name),
            "end `range` at an impenetrable wall, or give the wall a finite height",
        )
    }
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

impl StatedTail {
    /// Vⱼⱼ where c·s/w is `kinetic` and s goes as z to the `power`.
    pub fn potential(&self, channel: usize, z: f64, kinetic: f64, power: f64) -> f64 {
        let l = self.l[channel];
        let centrifugal = kinetic * (l * (l + 1.0) - 0.25 * power * (power - 2.0));
        let over = |strength: f64, size: f64| {
            if strength == 0.0 {
                0.0
            } else {
                strength / size
            }
        };
        self.thresholds[channel] + over(self.coulomb[channel], z.abs()) + over(centrifugal, z * z)
    }
}

#[derive(Clone, Debug, Default)]
pub struct MeshOptions {
    /// Left out, the mesh is found automatically.
    pub fixed: Option<FixedMesh>,
    /// The polynomial degree, at least 2·`smoothness` + 1.
    pub order: Option<usize>,
    /// The number of continuous derivatives.
    pub smoothness: usize,
    /// A budget of elements, for a solution that is not worth more.
    pub most_elements: Option<usize>,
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
