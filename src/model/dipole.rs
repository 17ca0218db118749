//! A dipole d and its acceleration −⟨[H, [H, d]]⟩/ħ², which for a Cartesian coordinate is the
//! mean force over the mass (Ehrenfest's theorem).

use std::sync::Arc;

use num_complex::Complex64;

use super::{
    Changing, Combination, Drive, Fault, Features, Instant, MatrixFunction, Multivariate,
    Observable, Space, Steady, Values,
};

#[derive(Clone)]
pub struct Dipole {
    /// The columns `dipole` and `acceleration`. With several axes they are among its observables.
    pub observables: Vec<Observable>,
    /// ħ²/2 over the mass that belongs to d.
    pub kinetic: f64,
    /// Angular frequencies for the spectrum of the acceleration.
    pub harmonics: Vec<f64>,
}

/// Σ (c·s/w)·∂a·∂b over the axes.
pub fn gradient_product(space: &Space, [a, b]: [&Combination; 2]) -> Result<Combination, Fault> {
    let mut sum = Combination::default();
    for (k, axis) in space.axes.iter().enumerate() {
        let power = |f, power| Combination::power(&Steady::of(f, space.variables.len()), power);
        let metric = (power(&axis.kinetic, 1).times(&power(&axis.stiffness, 1)))
            .times(&power(&axis.weight, -1));
        sum = sum.plus(1.0, metric.times(&a.slope(k)?).times(&b.slope(k)?));
    }
    Ok(sum)
}

/// The kinetic term, applied to a function.
fn kinetic(space: &Space, function: &Combination) -> Result<Combination, Fault> {
    let mut sum = Combination::default();
    for (k, axis) in space.axes.iter().enumerate() {
        let flux = Combination::of(&axis.stiffness).times(&function.slope(k)?);
        let factor = Combination::of(&axis.kinetic).times(&Combination::power(&axis.weight, -1));
        sum = sum.plus(-1.0, factor.times(&flux.slope(k)?));
    }
    Ok(sum)
}

/// Whether [T, [T, d]] vanishes, so that only the potential accelerates d. That operator is of
/// second order, so it is tried on the products of two of `factors`: 1 and the variables.
pub fn is_cartesian(
    space: &Space,
    d: &Combination,
    factors: &[Combination],
) -> Result<bool, Fault> {
    let apply = |function: &Combination| kinetic(space, function);
    for (k, first) in factors.iter().enumerate() {
        for trial in factors[k..].iter().map(|second| first.times(second)) {
            let moved = apply(&trial)?;
            let commutator = apply(&apply(&d.times(&trial))?)?
                .plus(-2.0, apply(&d.times(&moved))?)
                .plus(1.0, d.times(&apply(&moved)?));
            for index in 0..3 {
                if !commutator.cancels_at(&space.inner_point(index)?)? {
                    return Ok(false);
                }
            }
        }
    }
    Ok(true)
}

/// A matrix along the only axis of a space, and perhaps in time.
struct Along {
    function: Instant,
    range: [f64; 2],
    pattern: Vec<[usize; 2]>,
}

impl Observable {
    /// For a function on a space with one axis.
    pub fn in_time(name: &str, function: Instant, space: &Space) -> Result<Self, Fault> {
        let n = space.components;
        let matrix = Along {
            range: space.axes[0].range_at(&[0.0])?,
            pattern: (0..n * n).map(|k| [k % n, k / n]).collect(),
            function,
        };
        Ok(Self {
            name: name.to_owned(),
            features: matrix.features(matrix.function.time),
            matrix: Arc::new(matrix),
        })
    }
}

impl MatrixFunction for Along {
    fn is_complex(&self) -> bool {
        self.function.is_complex()
    }

    fn sample(&self, points: &[f64]) -> Result<Values, Fault> {
        match self.function.changes() {
            true => Ok(Values::Real(vec![0.0; points.len() * self.pattern.len()])),
            false => self.function.along(0, points, &[0.0]),
        }
    }

    fn drive(&self) -> Option<&dyn Drive> {
        self.function.changes().then_some(self)
    }
}

impl Changing for Along {
    fn features(&self, time: f64) -> Features {
        self.function.at_time(time).features(0, self.range, &[])
    }
}

impl Drive for Along {
    fn pattern(&self) -> &[[usize; 2]] {
        &self.pattern
    }

    fn sample(&self, points: &[f64], time: f64) -> Result<Vec<Complex64>, Fault> {
        Ok((self.function.at_time(time).along(0, points, &[0.0])?).complex())
    }
}
