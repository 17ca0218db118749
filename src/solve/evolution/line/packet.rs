//! The state of an evolution on one axis.

use num_complex::Complex64;
use serde::{Deserialize, Serialize};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Packet {
    /// The ends of the elements.
    pub cuts: Vec<f64>,
    /// The poorer solution and the richer one. Ψ is a vector times exp(−i·phase).
    #[serde(with = "parts")]
    pub vectors: [Vec<Complex64>; 2],
    pub phase: f64,
    /// The energy at which the frame turns.
    pub shift: f64,
    /// What `normalize` has multiplied the initial state by.
    pub scale: f64,
    /// The error from singular ends, which the two solutions share.
    pub drift: f64,
    /// The error from the rounding of the kinetic matrices, which they may share by chance.
    #[serde(default)]
    pub blur: f64,
    /// The cuts that the next step should have.
    pub next_cuts: Option<Vec<f64>>,
    /// The probability that has passed each gate.
    pub passed: Vec<f64>,
    /// For each solution, the integral of the spectrum so far at each energy.
    pub spectra: [Vec<f64>; 2],
    /// For each wall that the packet started far from, when it was first reached.
    pub walls: [Wall; 2],
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub enum Wall {
    #[default]
    Unwatched,
    Untouched,
    Hit(f64),
}

mod parts {
    use super::{Complex64, Deserialize, Serialize};

    type Vectors = [Vec<Complex64>; 2];

    pub fn serialize<S: serde::Serializer>(
        vectors: &Vectors,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        let parts =
            |vector: &Vec<Complex64>| vector.iter().map(|z| [z.re, z.im]).collect::<Vec<_>>();
        vectors.each_ref().map(parts).serialize(serializer)
    }

    pub fn deserialize<'a, D: serde::Deserializer<'a>>(
        deserializer: D,
    ) -> Result<Vectors, D::Error> {
        let join = |parts: Vec<[f64; 2]>| {
            parts
                .into_iter()
                .map(|[re, im]| Complex64::new(re, im))
                .collect()
        };
        Ok(<[Vec<[f64; 2]>; 2]>::deserialize(deserializer)?.map(join))
    }
}
