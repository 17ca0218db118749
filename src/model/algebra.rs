//! Sums of products of functions, for what the program derives from a deck's formulas.

use std::sync::Arc;

use num_complex::Complex64;

use super::{Coordinate, Fault, Features, Multivariate, Values};

type Function = Arc<dyn Multivariate>;

/// A number times whole powers of functions, of which at most one is a matrix.
#[derive(Clone)]
struct Term(f64, Vec<(Function, i32)>);

#[derive(Clone, Default)]
pub struct Combination(Vec<Term>);

impl Term {
    fn sample(&self, at: &[Coordinate], count: usize) -> Result<Vec<Complex64>, Fault> {
        let mut product = vec![Complex64::from(self.0); count];
        for (function, power) in &self.1 {
            let mut values = function.sample(at)?.complex();
            (values.iter_mut()).for_each(|value| *value = value.powi(*power));
            if values.len() > product.len() {
                std::mem::swap(&mut values, &mut product);
            }
            let entries = product.len() / values.len().max(1);
            for (part, factor) in product.chunks_mut(entries.max(1)).zip(values) {
                part.iter_mut().for_each(|entry| *entry *= factor);
            }
        }
        Ok(product)
    }
}

impl Combination {
    pub fn one() -> Self {
        Self(vec![Term(1.0, Vec::new())])
    }

    pub fn power(function: &Function, power: i32) -> Self {
        Self(vec![Term(1.0, vec![(function.clone(), power)])])
    }

    pub fn of(function: &Function) -> Self {
        Self::power(function, 1)
    }

    pub fn plus(mut self, factor: f64, other: Self) -> Self {
        let scaled = |Term(number, parts)| Term(factor * number, parts);
        self.0.extend(other.0.into_iter().map(scaled));
        self
    }

    pub fn times(&self, other: &Self) -> Self {
        let pairs = (self.0.iter()).flat_map(|a| other.0.iter().map(move |b| (a, b)));
        let product = |(a, b): (&Term, &Term)| Term(a.0 * b.0, [&a.1[..], &b.1].concat());
        Self(pairs.map(product).collect())
    }

    pub fn is_zero(&self) -> bool {
        self.0.is_empty()
    }

    pub fn slope(&self, variable: usize) -> Result<Self, Fault> {
        let mut terms = Vec::new();
        for Term(number, parts) in &self.0 {
            for (k, (function, power)) in parts.iter().enumerate() {
                if function.depends_on(variable) {
                    let mut parts = parts.clone();
                    parts[k].1 -= 1;
                    parts.retain(|part| part.1 != 0);
                    parts.push((function.derivative(variable)?, 1));
                    terms.push(Term(number * f64::from(*power), parts));
                }
            }
        }
        Ok(Self(terms))
    }

    /// Whether the terms of a number cancel at a point.
    pub fn cancels_at(&self, point: &[f64]) -> Result<bool, Fault> {
        let at: Vec<_> = point.iter().map(|&x| Coordinate::Fixed(x)).collect();
        let (mut sum, mut size) = (Complex64::ZERO, 0.0);
        for term in &self.0 {
            let value = term.sample(&at, 1)?[0];
            (sum, size) = (sum + value, size + value.norm());
        }
        Ok(sum.norm() <= 1e-11 * size)
    }

    fn functions(&self) -> impl Iterator<Item = &Function> {
        (self.0.iter()).flat_map(|term| term.1.iter().map(|part| &part.0))
    }
}

impl Multivariate for Combination {
    fn is_complex(&self) -> bool {
        self.functions().any(|function| function.is_complex())
    }

    fn depends_on(&self, variable: usize) -> bool {
        (self.functions()).any(|function| function.depends_on(variable))
    }

    fn sample(&self, at: &[Coordinate]) -> Result<Values, Fault> {
        let length = |coordinate: &Coordinate| match coordinate {
            Coordinate::Fixed(_) => None,
            Coordinate::Each(values) => Some(values.len()),
        };
        let (count, mut sum) = (at.iter().find_map(length).unwrap_or(1), Vec::new());
        for term in &self.0 {
            let values = term.sample(at, count)?;
            sum.resize(values.len(), Complex64::ZERO);
            sum.iter_mut().zip(values).for_each(|(sum, v)| *sum += v);
        }
        sum.resize(sum.len().max(count), Complex64::ZERO);
        Ok(match self.is_complex() {
            true => Values::Complex(sum),
            false => Values::Real(sum.iter().map(|value| value.re).collect()),
        })
    }

    fn derivative(&self, variable: usize) -> Result<Function, Fault> {
        Ok(Arc::new(self.slope(variable)?))
    }

    fn features(&self, variable: usize, range: [f64; 2], fixed: &[(usize, f64)]) -> Features {
        let mut all = Features::default();
        (self.functions())
            .for_each(|function| all.merge(&function.features(variable, range, fixed)));
        all
    }

    fn break_motion(&self, along: usize, with: usize, point: &[f64]) -> Option<[f64; 2]> {
        let motions = (self.functions()).filter_map(|f| f.break_motion(along, with, point));
        motions.min_by(|a, b| a[0].total_cmp(&b[0]))
    }

    fn products(&self, time: usize, across: &[usize]) -> Option<Vec<[Function; 2]>> {
        let mut all = Vec::new();
        for Term(number, parts) in &self.0 {
            let mut pairs = vec![[*number, 1.0].map(|number| Term(number, Vec::new()))];
            for (function, power) in parts {
                let own = function.products(time, across)?;
                if *power != 1 && own.len() != 1 {
                    return None;
                }
                let joined = |pair: &[Term; 2], more: &[Function; 2]| {
                    let mut pair = pair.clone();
                    (0..2).for_each(|k| pair[k].1.push((more[k].clone(), *power)));
                    pair
                };
                let each = |pair| own.iter().map(move |more| joined(pair, more));
                pairs = pairs.iter().flat_map(each).collect();
            }
            let function = |term| Arc::new(Self(vec![term])) as Function;
            all.extend(pairs.into_iter().map(|pair| pair.map(function)));
        }
        Some(all)
    }
}
