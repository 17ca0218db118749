//! The terms of a matrix that depend on time, and formulas of the axis variable and `t`.

use std::ops::Range;
use std::sync::OnceLock;

use num_complex::Complex64;

use super::beside::interval_beside;
use super::{Constant, Frame, Symmetry};
use crate::deck::error::fault_at;
use crate::deck::node::Node;
use crate::deck::reader::{Locator, Reader, show};
use crate::deck::source::Span;
use crate::formula::{Input, Program, Variable};
use crate::model::{Changing, Drive, Fault, Features};

/// Formulas compiled for the variables of `Timed::variables`.
pub struct Timed {
    pub program: Program,
    frame: Frame,
    key: String,
    span: Span,
    locator: Locator,
}

/// The time of all the points of a batch, or of each.
#[derive(Clone, Copy)]
enum When<'a> {
    Once(f64),
    Each(&'a [f64]),
}

impl When<'_> {
    fn at(self, point: usize) -> f64 {
        match self {
            Self::Once(time) => time,
            Self::Each(times) => times[point],
        }
    }

    fn part(self, points: Range<usize>) -> Self {
        match self {
            Self::Once(_) => self,
            Self::Each(times) => Self::Each(&times[points]),
        }
    }
}

impl Timed {
    pub fn variables(frame: &Frame) -> [Variable; 2] {
        [Variable::real(&frame.variable), Variable::real("t")]
    }

    /// Whether the deck evolves in time, and a formula in `node` uses it.
    pub fn is_needed(reader: &Reader, node: &Node) -> bool {
        let uses_time = |node: &Node| {
            let formula = node.as_text().and_then(|_| reader.formula(node).ok());
            formula.is_some_and(|formula| reader.scope.uses(&formula, "t"))
        };
        reader.root.get("evolution").is_some()
            && (uses_time(node) || node.find(&uses_time).is_some())
    }

    pub fn new(reader: &Reader, frame: &Frame, node: &Node, program: Program) -> Self {
        Self {
            program,
            frame: frame.clone(),
            key: node.key.clone(),
            span: node.span.clone(),
            locator: reader.locator.clone(),
        }
    }

    /// As by `Program::beside`.
    pub fn rewritten_beside(&self, point: f64, direction: f64) -> Self {
        Self {
            program: self.program.beside(point, direction),
            frame: self.frame.clone(),
            key: self.key.clone(),
            span: self.span.clone(),
            locator: self.locator.clone(),
        }
    }

    /// All outputs at each point. An infinite one is a fault.
    pub fn sample(&self, points: &[f64], time: f64) -> Result<Vec<Complex64>, Fault> {
        self.sample_when(points, When::Once(time))
    }

    fn sample_when(&self, points: &[f64], when: When) -> Result<Vec<Complex64>, Fault> {
        let times = match when {
            When::Once(time) => Input::Scalar(time),
            When::Each(times) => Input::Points(times),
        };
        let inputs = [Input::Points(points), times];
        let values = (self.program.eval_complex(&inputs)).map_err(|e| self.locator.fault(e))?;
        // Without an early exit this runs in vector instructions.
        if values.iter().fold(true, |all, value| {
            all & value.re.is_finite() & value.im.is_finite()
        }) {
            return Ok(values);
        }
        let index = values.iter().take_while(|value| value.is_finite()).count();
        let point = index / self.program.outputs();
        let place = self.place(points[point], when.at(point));
        let message = format!("`{}` is infinite at {place}", self.key);
        Err(fault_at(
            &self.span,
            message,
            "it must be finite wherever the packet goes",
        ))
    }

    fn place(&self, point: f64, time: f64) -> String {
        format!(
            "{} = {}, t = {}",
            self.frame.variable,
            show(point),
            show(time)
        )
    }
}

impl Changing for Timed {
    fn features(&self, time: f64) -> Features {
        let mut features = Features::from(self.program.features(0, self.frame.range, &[(1, time)]));
        features.breaks = self.frame.inside(features.breaks);
        features
    }

    fn moments(&self, span: [f64; 2], point: Option<f64>) -> Features {
        Features::from(
            self.program
                .features(1, span, point.map(|z| (0, z)).as_slice()),
        )
    }
}

pub enum Support {
    Interval([f64; 2]),
    Point(f64),
}

struct Term {
    formulas: Timed,
    support: Support,
    /// An output of the formulas, the element of the pattern that it adds to, and its factor.
    shares: Vec<(usize, usize, Complex64)>,
    /// The formulas as products of a factor in t and a shape, if they have that form.
    products: OnceLock<Option<Vec<[Program; 2]>>>,
}

impl Term {
    fn is_everywhere(&self) -> bool {
        matches!(
            self.support,
            Support::Interval([f64::NEG_INFINITY, f64::INFINITY])
        )
    }
}

pub struct Varying {
    channels: usize,
    symmetry: Symmetry,
    terms: Vec<Term>,
    pattern: Vec<[usize; 2]>,
    /// For each element of the matrix by columns, its place in the pattern.
    slots: Vec<Option<usize>>,
    /// Whether every term is symmetric by construction.
    proven: bool,
}

impl Varying {
    pub fn new(channels: usize, symmetry: Symmetry) -> Self {
        Self {
            channels,
            symmetry,
            terms: Vec::new(),
            pattern: Vec::new(),
            slots: vec![None; channels * channels],
            proven: true,
        }
    }

    /// As by `MatrixFunction::beside`.
    pub(super) fn beside(&self, point: f64, direction: f64) -> Self {
        let term = |term: &Term| match term.support {
            Support::Point(_) => None,
            Support::Interval(on) => Some(Term {
                formulas: term.formulas.rewritten_beside(point, direction),
                support: Support::Interval(interval_beside(on, point, direction)),
                shares: term.shares.clone(),
                products: OnceLock::new(),
            }),
        };
        Self {
            terms: self.terms.iter().filter_map(term).collect(),
            pattern: self.pattern.clone(),
            slots: self.slots.clone(),
            ..*self
        }
    }

    /// Adds one formula times `constant`, or else a formula for each element.
    pub fn push(&mut self, formulas: Timed, constant: Option<Constant>, support: Support) {
        let (n, program) = (self.channels, &formulas.program);
        let mirror = |index: usize| index % n * n + index / n;
        let elements: Vec<(usize, usize, Complex64)> = match constant {
            Some(constant) => {
                self.proven &= constant.iter().all(|&(index, element)| {
                    let found = constant.binary_search_by_key(&mirror(index), |entry| entry.0);
                    found.is_ok_and(|k| constant[k].1 == element)
                });
                constant
                    .into_iter()
                    .map(|(k, value)| (0, k, value))
                    .collect()
            }
            None => {
                self.proven &= (0..n * n).all(|k| program.same_output(k, mirror(k)));
                let used = (0..n * n).filter(|&k| program.constant(k) != Some(Complex64::ZERO));
                used.map(|k| (k, k, Complex64::ONE)).collect()
            }
        };
        let shares = elements.into_iter().map(|(output, index, factor)| {
            let slot = *self.slots[index].get_or_insert_with(|| {
                self.pattern.push([index % n, index / n]);
                self.pattern.len() - 1
            });
            (output, slot, factor)
        });
        let shares = shares.collect();
        self.terms.push(Term {
            formulas,
            support,
            shares,
            products: OnceLock::new(),
        });
    }

    fn deltas(&self) -> impl Iterator<Item = (f64, &Term)> {
        self.terms.iter().filter_map(|term| match term.support {
            Support::Point(at) => Some((at, term)),
            Support::Interval(_) => None,
        })
    }

    /// Adds a term at `points` to `sums`, which has the pattern for each of them.
    fn add(
        &self,
        term: &Term,
        points: &[f64],
        when: When,
        sums: &mut [Complex64],
    ) -> Result<(), Fault> {
        let values = term.formulas.sample_when(points, when)?;
        let outputs = values.chunks(term.formulas.program.outputs());
        for (outputs, sums) in outputs.zip(sums.chunks_mut(self.pattern.len())) {
            for &(output, slot, factor) in &term.shares {
                sums[slot] += outputs[output] * factor;
            }
        }
        Ok(())
    }

    fn sum(&self, points: &[f64], when: When) -> Result<Vec<Complex64>, Fault> {
        if let [term] = &self.terms[..]
            && term.is_everywhere()
            && (self.channels, &term.shares[..]) == (1, &[(0, 0, Complex64::ONE)])
        {
            return term.formulas.sample_when(points, when);
        }
        let size = self.pattern.len();
        let mut sums = vec![Complex64::ZERO; points.len() * size];
        for term in &self.terms {
            let Support::Interval([from, to]) = term.support else {
                continue;
            };
            let holds = |z: &f64| (from..=to).contains(z);
            let mut first = 0;
            for run in points.chunk_by(|a, b| holds(a) == holds(b)) {
                if holds(&run[0]) {
                    self.add(
                        term,
                        run,
                        when.part(first..first + run.len()),
                        &mut sums[first * size..],
                    )?;
                }
                first += run.len();
            }
        }
        self.check(&mut sums, points, when)?;
        Ok(sums)
    }

    fn check(&self, sums: &mut [Complex64], points: &[f64], when: When) -> Result<(), Fault> {
        if self.proven || self.symmetry == Symmetry::Any {
            return Ok(());
        }
        let (n, blamed) = (self.channels, &self.terms[0].formulas);
        let mut full = vec![Complex64::ZERO; points.len() * n * n];
        let index = |k: usize| {
            let [row, col] = self.pattern[k % self.pattern.len()];
            (k / self.pattern.len() * n + col) * n + row
        };
        sums.iter()
            .enumerate()
            .for_each(|(k, &sum)| full[index(k)] = sum);
        let place = |k: usize| blamed.place(points[k], when.at(k));
        self.symmetry
            .enforce(&mut full, n, ("potential", &blamed.span), place)?;
        sums.iter_mut()
            .enumerate()
            .for_each(|(k, sum)| *sum = full[index(k)]);
        Ok(())
    }
}

impl Changing for Varying {
    fn features(&self, time: f64) -> Features {
        let mut features = Features::default();
        for term in &self.terms {
            if let Support::Interval(on) = term.support {
                let mut own = term.formulas.features(time);
                own.breaks.extend(term.formulas.frame.inside(on));
                features.merge(&own);
            }
        }
        features
    }

    fn moments(&self, span: [f64; 2], point: Option<f64>) -> Features {
        let mut features = Features::default();
        for term in &self.terms {
            let point = match term.support {
                Support::Point(at) => Some(at),
                Support::Interval([from, to]) => point.map(|z| z.clamp(from, to)),
            };
            features.merge(&term.formulas.moments(span, point));
        }
        features
    }
}

impl Drive for Varying {
    fn pattern(&self) -> &[[usize; 2]] {
        &self.pattern
    }

    fn sample(&self, points: &[f64], time: f64) -> Result<Vec<Complex64>, Fault> {
        self.sum(points, When::Once(time))
    }

    fn sample_at_times(&self, points: &[f64], times: &[f64]) -> Result<Vec<Complex64>, Fault> {
        /// With more points, evaluating the functions of t for each costs more than a batch for each time.
        const FEW: usize = 64;
        if points.len() > FEW {
            return Ok((times.iter().map(|&time| self.sample(points, time)))
                .collect::<Result<Vec<_>, _>>()?
                .concat());
        }
        let each = times
            .iter()
            .flat_map(|&time| std::iter::repeat_n(time, points.len()));
        self.sum(
            &points.repeat(times.len()),
            When::Each(&each.collect::<Vec<_>>()),
        )
    }

    fn is_polynomial(&self) -> bool {
        self.terms
            .iter()
            .all(|term| term.is_everywhere() && term.formulas.program.is_polynomial(0))
    }

    fn steady_shapes(&self, points: &[f64]) -> Option<Vec<Vec<f64>>> {
        if self.channels > 1 || !self.terms.iter().all(Term::is_everywhere) {
            return None;
        }
        let (mut shapes, inputs) = (Vec::new(), [Input::Points(points), Input::Scalar(0.0)]);
        for term in &self.terms {
            let products = (term.products).get_or_init(|| term.formulas.program.products(1, &[0]));
            for [factor, shape] in products.as_ref()? {
                if factor.depends_on(1) {
                    shapes.push(shape.eval_real(&inputs).ok()?);
                }
            }
        }
        Some(shapes)
    }

    fn delta_places(&self) -> Vec<f64> {
        self.deltas().map(|(at, _)| at).collect()
    }

    fn delta_strengths(&self, time: f64) -> Result<Vec<Complex64>, Fault> {
        let (size, places) = (self.pattern.len(), self.delta_places());
        let mut sums = vec![Complex64::ZERO; places.len() * size];
        for ((at, term), sums) in self.deltas().zip(sums.chunks_mut(size)) {
            self.add(term, &[at], When::Once(time), sums)?;
        }
        self.check(&mut sums, &places, When::Once(time))?;
        Ok(sums)
    }
}
