//! Functions of all the variables and of time, and their way into the channels of a reduction.

use std::sync::Arc;

use super::{Combination, Coordinate, Fault, Features, Multivariate, Observable, Values, Waveform};
use crate::formula::Unresolved;

/// A function whose last variable is the time, as it is at one time.
#[derive(Clone)]
pub struct Instant {
    pub function: Arc<dyn Multivariate>,
    /// The index of the time, which is the number of the other variables.
    pub variable: usize,
    pub time: f64,
}

impl Instant {
    pub fn at_time(&self, time: f64) -> Self {
        Self {
            time,
            ..self.clone()
        }
    }

    /// Another function of the same variables, at the same time.
    pub fn of(&self, function: Arc<dyn Multivariate>) -> Self {
        Self {
            function,
            ..self.clone()
        }
    }

    pub fn changes(&self) -> bool {
        self.function.depends_on(self.variable)
    }
}

impl Multivariate for Instant {
    fn is_complex(&self) -> bool {
        self.function.is_complex()
    }

    fn depends_on(&self, variable: usize) -> bool {
        self.function.depends_on(variable)
    }

    fn sample(&self, at: &[Coordinate]) -> Result<Values, Fault> {
        (self.function).sample(&[at, &[Coordinate::Fixed(self.time)]].concat())
    }

    fn derivative(&self, variable: usize) -> Result<Arc<dyn Multivariate>, Fault> {
        Ok(Arc::new(self.of(self.function.derivative(variable)?)))
    }

    fn features(&self, variable: usize, range: [f64; 2], fixed: &[(usize, f64)]) -> Features {
        let fixed = [fixed, &[(self.variable, self.time)]].concat();
        self.function.features(variable, range, &fixed)
    }

    fn unresolved(&self, sides: &[[f64; 2]]) -> Option<Unresolved> {
        (self.function).unresolved(&[sides, &[[self.time; 2]]].concat())
    }

    fn break_motion(&self, along: usize, with: usize, point: &[f64]) -> Option<[f64; 2]> {
        (self.function).break_motion(along, with, &[point, &[self.time]].concat())
    }

    fn instant(&self) -> Option<&Instant> {
        Some(self)
    }
}

/// A function without the time, which may be called with the time as a last variable.
pub struct Steady {
    function: Arc<dyn Multivariate>,
    variables: usize,
}

impl Steady {
    pub fn of(function: &Arc<dyn Multivariate>, variables: usize) -> Arc<dyn Multivariate> {
        let function = function.clone();
        Arc::new(Self {
            function,
            variables,
        })
    }
}

impl Multivariate for Steady {
    fn is_complex(&self) -> bool {
        self.function.is_complex()
    }

    fn depends_on(&self, variable: usize) -> bool {
        variable < self.variables && self.function.depends_on(variable)
    }

    fn sample(&self, at: &[Coordinate]) -> Result<Values, Fault> {
        self.function.sample(&at[..self.variables])
    }

    fn derivative(&self, variable: usize) -> Result<Arc<dyn Multivariate>, Fault> {
        Ok(Self::of(
            &self.function.derivative(variable)?,
            self.variables,
        ))
    }

    fn features(&self, variable: usize, range: [f64; 2], fixed: &[(usize, f64)]) -> Features {
        let own = fixed.iter().filter(|pair| pair.0 < self.variables);
        match self.depends_on(variable) {
            true => (self.function).features(variable, range, &Vec::from_iter(own.copied())),
            false => Features::default(),
        }
    }

    fn unresolved(&self, sides: &[[f64; 2]]) -> Option<Unresolved> {
        self.function.unresolved(&sides[..self.variables])
    }

    fn break_motion(&self, along: usize, with: usize, point: &[f64]) -> Option<[f64; 2]> {
        (along.max(with) < self.variables)
            .then(|| (self.function).break_motion(along, with, &point[..self.variables]))?
    }

    fn products(&self, along: usize, across: &[usize]) -> Option<Vec<[Arc<dyn Multivariate>; 2]>> {
        let steady = |function| Self::of(&function, self.variables);
        if !self.depends_on(along) {
            let shape = steady(self.function.clone());
            return Some(vec![[Arc::new(Combination::one()), shape]]);
        }
        let products = self.function.products(along, across)?.into_iter();
        Some(products.map(|pair| pair.map(steady)).collect())
    }
}

/// What a formula of `[evolution]` stands for.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// A value for each component, which becomes one for each channel.
    Initial,
    Source,
    /// The same, for a state that Ψ is only compared with.
    Reference,
    /// A matrix in the components, which becomes one in the channels, by columns.
    Operator,
}

/// Takes functions of all the variables to the channels.
pub trait Projector {
    fn channels(&self) -> usize;

    fn project(&self, function: Instant, role: Role) -> Result<Arc<dyn Waveform>, Fault>;

    fn observable(&self, name: &str, function: Instant) -> Result<Observable, Fault>;
}
