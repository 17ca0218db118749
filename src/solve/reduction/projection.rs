//! Functions of all the variables as functions of the remaining one, interpolated where a stage
//! first asks for them.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use num_complex::Complex64;
use rayon::prelude::*;

use super::Reduced;
use super::chebyshev::{Interpolant, Sample, Span};
use super::panel::{DEGREES, nodes};
use crate::linalg::Matrix;
use crate::model::{Fault, Features, MatrixFunction, Multivariate, Values};

/// ⟨Cᵢ|f|Cⱼ⟩ along the remaining axis.
pub struct Projection {
    reduced: Arc<Reduced>,
    function: Arc<dyn Multivariate>,
    pub features: Features,
    /// By the bits of the ends of each cell.
    cells: Mutex<HashMap<[u64; 2], Arc<Vec<Interpolant>>>>,
}

impl Projection {
    pub fn new(reduced: &Arc<Reduced>, function: &Arc<dyn Multivariate>) -> Result<Self, Fault> {
        Ok(Self {
            features: super::features_along(&reduced.channels.request, &**function)?,
            reduced: reduced.clone(),
            function: function.clone(),
            cells: Mutex::default(),
        })
    }

    /// The panel that holds z or, past the panels, a span between powers of 4 in the distance;
    /// cut at the function's own breaks and landmarks.
    fn cell(&self, z: f64) -> Span {
        let atlas = &self.reduced.atlas;
        let mut span = atlas.panels[atlas.locate(z)].span();
        if let (Some(origin), true) = (span.origin, span.share(z)[0] > 1.0) {
            let last = span.ends[1] - origin;
            let stages = (0.5 * ((z - origin) / last).log2())
                .floor()
                .clamp(-200.0, 200.0) as i32;
            span.ends = [stages, stages + 1].map(|k| origin + last * 4f64.powi(k));
        }
        for &cut in self.features.breaks.iter().chain(&self.features.landmarks) {
            let [low, high] = span.ascending();
            if low < cut && cut < high {
                span.ends = if z <= cut { [low, cut] } else { [cut, high] };
            }
        }
        span
    }

    fn exact(&self, z: f64) -> Result<Sample, Fault> {
        let channels = &self.reduced.channels;
        let matrix = self
            .reduced
            .matrix_elements(&self.function, &channels.point(z))?;
        let values: Vec<f64> = matrix
            .entries()
            .iter()
            .flat_map(|entry| [entry.re, entry.im])
            .collect();
        Ok(Sample {
            allowed: vec![10.0 * channels.accuracy * matrix.largest(); values.len()],
            values,
            z,
        })
    }

    fn interpolate(&self, cell: Span) -> Result<Vec<Interpolant>, Fault> {
        const MOST_PIECES: usize = 64;
        let breaks = [&self.features, &self.reduced.atlas.features]
            .map(|features| &features.breaks[..])
            .concat();
        let (mut pieces, mut pending, mut allowed) = (Vec::new(), vec![cell], 0.0f64);
        while let Some(span) = pending.pop() {
            let samples: Vec<_> = nodes(span, DEGREES[1], &breaks)
                .into_par_iter()
                .map(|z| self.exact(z))
                .collect();
            let mut samples = samples.into_iter().collect::<Result<Vec<_>, _>>()?;
            allowed = samples
                .iter()
                .map(|at| at.allowed[0])
                .fold(allowed, f64::max);
            let relaxed = allowed * (cell.width() / span.width() / 16.0).max(1.0);
            samples.iter_mut().for_each(|at| at.allowed.fill(relaxed));
            let piece = Interpolant::new(span, &samples);
            // What is level at the size of the values themselves is the noise of a function that vanishes.
            let is_noise = piece.is_level && (piece.excess < 300.0 || self.is_negligible(&samples));
            if piece.excess <= 1.0
                || is_noise
                || span.is_indivisible()
                || pieces.len() + pending.len() > MOST_PIECES
            {
                pieces.push(piece);
            } else {
                pending.extend(span.halves());
            }
        }
        Ok(pieces)
    }

    fn is_negligible(&self, samples: &[Sample]) -> bool {
        let (channels, middle) = (&self.reduced.channels, &samples[samples.len() / 2]);
        let mut point = channels.point(middle.z);
        let typical = self.reduced.frame_at(middle.z).and_then(|frame| {
            for (&axis, [low, high]) in channels.request.over.iter().zip(frame.basis.extent(1)) {
                point[axis] = low + 0.43 * (high - low);
            }
            self.function.at(&point)
        });
        let size = typical.map_or(0.0, |values| {
            values.iter().fold(0.0, |size, value| value.abs().max(size))
        });
        samples
            .iter()
            .flat_map(|at| &at.values)
            .all(|value| value.abs() < 1e3 * channels.accuracy * size)
    }

    /// The real and imaginary parts in turn, with a column for each point.
    fn at(&self, points: &[f64]) -> Result<Matrix<f64>, Fault> {
        let rows = 2 * self.reduced.channels.count.pow(2);
        let mut values = Matrix::zeros(rows, 0);
        let cells = || self.cells.lock().unwrap_or_else(PoisonError::into_inner);
        for &z in points {
            let cell = self.cell(z);
            let key = cell.ends.map(f64::to_bits);
            // The lock is not held meanwhile, since the threads that help may come here too.
            let known = cells().get(&key).cloned();
            let pieces = known.map_or_else(|| self.interpolate(cell).map(Arc::new), Ok)?;
            cells().insert(key, pieces.clone());
            let outside = |piece: &&Interpolant| (piece.span.share(z)[0] - 0.5).abs();
            let nearest = pieces
                .iter()
                .min_by(|a, b| outside(a).total_cmp(&outside(b)));
            values.append_cols(&nearest.unwrap_or(&pieces[0]).at(&[z], 0..rows));
        }
        Ok(values)
    }
}

impl MatrixFunction for Projection {
    fn is_complex(&self) -> bool {
        self.function.is_complex()
    }

    fn sample(&self, points: &[f64]) -> Result<Values, Fault> {
        let (channels, request) = (&self.reduced.channels, &self.reduced.channels.request);
        let is_outer = request.space.components == 1
            && request
                .over
                .iter()
                .all(|&axis| !self.function.depends_on(axis));
        let entries: Vec<Complex64> = if is_outer {
            let unit = Matrix::<Complex64>::identity(channels.count);
            let factors = self
                .function
                .along(request.remaining, points, &channels.point(0.0))?;
            factors
                .complex()
                .into_iter()
                .flat_map(|factor| unit.scaled(factor).entries().to_vec())
                .collect()
        } else {
            self.at(points)?
                .entries()
                .chunks(2)
                .map(|pair| Complex64::new(pair[0], pair[1]))
                .collect()
        };
        Ok(match self.is_complex() {
            true => Values::Complex(entries),
            false => Values::Real(Values::Complex(entries).real_parts()),
        })
    }
}
