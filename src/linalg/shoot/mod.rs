//! The levels of one channel by shooting across sectors, at a cost that does not grow with the energy.
//!
//! This is Ixaru's method of constant perturbations, with the corrections of all orders found
//! numerically and at once.

mod eta;
mod levels;
mod sector;

use std::f64::consts::{FRAC_1_PI, PI};

use super::lanes::{Eight, vectorised, widest};
use eta::Etas;
pub use sector::{MOST_PERTURBATION, Sector};

/// Φ″ = (V − E)·slowness·Φ on consecutive sectors.
pub struct Shooter {
    pub sectors: Vec<Sector>,
    /// For each end, the inward slope for each unit of Φ; `None` where Φ vanishes.
    pub ends: [Option<f64>; 2],
}

/// The solution from the left end, tried against the right one.
#[derive(Clone, Copy)]
struct Shot {
    energy: f64,
    /// The levels below the energy.
    count: usize,
    /// The logarithm of the mismatch, whose sign changes with each level, over a rough measure of growth.
    miss: f64,
}

/// One solution on its way. The slope is in units of the latest sector.
#[derive(Clone, Copy)]
struct Ray {
    value: f64,
    slope: f64,
    zeros: usize,
    logarithm: f64,
}

impl Ray {
    /// Moves on by half a sector, in which the reference has the argument `z`.
    #[inline(always)]
    fn reach(&mut self, value: f64, slope: f64, z: f64, root: f64) {
        let is_below = self.value.is_sign_negative();
        let flips = usize::from(value.is_sign_negative() != is_below);
        self.zeros += flips;
        // Prüfer's angle is known to π/4 at each end, and strays from the reference's by less than π/2.
        if MOST_PERTURBATION - z >= PI * PI {
            let quadrants = f64::from(u8::from(self.slope.is_sign_negative() != is_below))
                - f64::from(u8::from(
                    slope.is_sign_negative() != value.is_sign_negative(),
                ));
            let turns = root * FRAC_1_PI + 0.5 * quadrants - flips as f64;
            self.zeros += 2 * (0.5 * turns + 0.5) as usize;
        }
        (self.value, self.slope) = (value, slope);
    }
}

impl Shooter {
    /// The number of levels below an energy.
    pub fn count(&self, energy: f64) -> usize {
        self.shoot(&[energy])[0].count
    }

    fn shoot(&self, energies: &[f64]) -> Vec<Shot> {
        let mut shots = Vec::with_capacity(energies.len());
        for energies in energies.chunks(8) {
            match widest() {
                8 => self.shoot_in::<8>(energies, &mut shots),
                4 => self.shoot_in::<4>(energies, &mut shots),
                _ => self.shoot_in::<1>(energies, &mut shots),
            }
        }
        shots
    }

    fn shoot_in<const W: usize>(&self, energies: &[f64], shots: &mut Vec<Shot>) {
        let mut rays = [Ray {
            value: self.ends[0].map_or(0.0, |_| 1.0),
            slope: self.ends[0].unwrap_or(1.0),
            zeros: 0,
            logarithm: 0.0,
        }; 8];
        let (mut etas, mut unit) = (Etas::new(), 1.0);
        vectorised::<W, _>(
            #[inline(always)]
            || {
                for sector in &self.sectors {
                    let mut z = Eight::ZERO;
                    for (z, energy) in z.0.iter_mut().zip(energies) {
                        *z = sector.mass * (sector.reference - energy);
                    }
                    etas.evaluate::<W>(z, sector.terms.len());
                    let [left, right] = sector.solutions::<W>(z, &etas.values);
                    let stretch = sector.half / std::mem::replace(&mut unit, sector.half);
                    for (lane, ray) in rays.iter_mut().enumerate().take(energies.len()) {
                        let (z, root) = (z.0[lane], etas.roots[lane]);
                        let (value, slope) = (ray.value, stretch * ray.slope);
                        // The Wronskian is 1, so the adjugate leads to the middle.
                        let even = left[3].0[lane] * value - left[2].0[lane] * slope;
                        let odd = left[0].0[lane] * slope - left[1].0[lane] * value;
                        ray.reach(even, odd, z, root);
                        let value = right[0].0[lane] * even + right[2].0[lane] * odd;
                        let slope = right[1].0[lane] * even + right[3].0[lane] * odd;
                        ray.reach(value, slope, z, root);
                        ray.logarithm -= 2.0 * etas.growths[lane];
                        let size = value.abs() + slope.abs();
                        if !(1e-100..1e100).contains(&size) {
                            (ray.value, ray.slope) = (value / size, slope / size);
                            ray.logarithm += size.ln();
                        }
                    }
                }
            },
        );
        shots.extend(rays.iter().zip(energies).map(|(ray, &energy)| {
            let miss = self.ends[1].map_or(ray.value, |end| ray.slope / unit + end * ray.value);
            let is_past = miss.is_sign_negative() != ray.value.is_sign_negative();
            Shot {
                energy,
                count: ray.zeros + usize::from(is_past),
                miss: miss.abs().max(f64::MIN_POSITIVE).ln() + ray.logarithm,
            }
        }));
    }
}
