//! Rectangles of the complex plane on which the outgoing waves are analytic.

use num_complex::Complex64 as C;

use crate::formula::show;
use crate::model::{Fault, Outcome};
use crate::solve::scattering::Setting;
use crate::solve::tails::{Kinematics, Tail};

/// The lower left and the upper right corner.
#[derive(Clone, Copy, Debug)]
pub struct Window(pub [C; 2]);

impl Window {
    pub fn distance(&self, energy: C) -> f64 {
        let [low, high] = self.0;
        (C::new(
            energy.re.clamp(low.re, high.re),
            energy.im.clamp(low.im, high.im),
        ) - energy)
            .norm()
    }
}

/// A rectangle between two thresholds.
#[derive(Clone, Copy, Debug)]
pub struct Tile {
    pub low: C,
    pub high: C,
    /// The channels whose thresholds lie below this are outgoing.
    pub sheet: f64,
}

impl Tile {
    pub fn point(energy: C, sheet: f64) -> Self {
        Self {
            low: energy,
            high: energy,
            sheet,
        }
    }

    /// The energies at which waves are slowest, fastest, and grow most.
    pub fn extremes(&self) -> impl Iterator<Item = C> + use<> {
        let Self { low, high, .. } = *self;
        let heights = [low.im, high.im.min(0.0).max(low.im)];
        [low.re, high.re]
            .into_iter()
            .flat_map(move |re| heights.map(|im| C::new(re, im)))
    }

    /// Every channel of a tail at each of the extremes.
    pub fn channels(&self, tail: &Tail) -> Vec<Kinematics> {
        self.extremes()
            .flat_map(|energy| tail.kinematics(energy, self.sheet))
            .collect()
    }

    pub fn halves(&self) -> [Self; 2] {
        let cut = self.low.re + 0.4831 * (self.high.re - self.low.re);
        [
            Self {
                high: C::new(cut, self.high.im),
                ..*self
            },
            Self {
                low: C::new(cut, self.low.im),
                ..*self
            },
        ]
    }
}

/// The largest Sommerfeld parameter at the edge of a tile.
const LARGEST_ETA: f64 = 150.0;

/// Tiles that cover the window with a little to spare, so that no pole on its edge is lost.
pub fn tiles(
    setting: &Setting,
    Window([low, high]): Window,
    outcome: &mut Outcome,
) -> Result<Vec<Tile>, Fault> {
    let size = (high - low).norm().max(1e-6 * high.norm());
    let pad = |length: f64| 0.0137 * length.max(0.01 * size);
    let [across, down] = [pad(high.re - low.re), pad(high.im - low.im)];
    let bottom = low.im - down;
    // Narrow poles hug the real axis, and a contour is cheaper at a distance from them.
    let top = if high.im + down >= 0.0 {
        high.im.max(0.0) + 0.1 * (high.re - low.re) + down
    } else {
        high.im + down
    };
    let thresholds = setting.thresholds();
    let mut tiles = Vec::new();
    for (index, &threshold) in thresholds.iter().enumerate() {
        let next = thresholds.get(index + 1).copied().unwrap_or(f64::INFINITY);
        let charges = |threshold: f64| {
            let channels = setting.tails().flat_map(|tail| {
                tail.channels
                    .iter()
                    .map(move |channel| (tail.slowness[0], channel))
            });
            channels
                .filter(move |(_, channel)| channel.threshold.re == threshold)
                .map(|(slowness, channel)| slowness.sqrt() * channel.coulomb.re)
        };
        let margin = |threshold: f64| {
            let coulomb = charges(threshold)
                .map(|charge| (0.5 * charge / LARGEST_ETA).powi(2))
                .fold(0.0, f64::max);
            (1e-7 * size.min(next - thresholds[index]))
                .max(1e-12 * threshold.abs())
                .max(coulomb)
        };
        let (left, right) = (
            threshold + margin(threshold),
            if next.is_finite() {
                next - margin(next)
            } else {
                next
            },
        );
        // Waves beside a threshold are slow, so the margin of the window stops halfway to one.
        let spare = |room: f64| {
            if room > 0.0 {
                across.min(0.5 * room)
            } else {
                across
            }
        };
        let from = left.max(low.re - spare(low.re - threshold));
        let to = right.min(high.re + spare(next - high.re));
        if high.re <= threshold || next <= low.re {
            continue;
        }
        if top > 0.0
            && low.re < next
            && high.re >= right
            && charges(next).any(|charge| charge < 0.0)
        {
            return Err(Fault::bad_input(
                "metastable.window",
                format!(
                    "endlessly many poles gather below the threshold {}, whose Coulomb tail attracts",
                    show(next)
                ),
                "end the window below that threshold, or start it there",
            ));
        }
        for (edge, own) in [(threshold, left), (next, right)] {
            if (own - edge).abs() > 1e-6 * size && low.re < own.max(edge) && own.min(edge) < high.re
            {
                outcome.warnings.push(format!(
                    "poles whose real part is within {:.1e} of the threshold {} are not sought",
                    (own - edge).abs(),
                    show(edge)
                ));
            }
        }
        if from < to {
            tiles.push(Tile {
                low: C::new(from, bottom),
                high: C::new(to, top),
                sheet: 0.5 * (from + to),
            });
        }
    }
    outcome.warnings.dedup();
    Ok(tiles)
}
