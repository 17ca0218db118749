//! One submodule for each stage, and what the stages share.

pub mod bound;
mod continued;
pub mod evolution;
pub mod metastable;
mod observables;
#[allow(dead_code, reason = "no stage varies a parameter yet")]
pub mod parametric;
pub mod scattering;
mod tails;
mod wavefunctions;
