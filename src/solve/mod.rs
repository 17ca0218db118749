//! One submodule for each stage, and what the stages share.

pub mod bound;
mod continued;
pub mod evolution;
mod observables;
#[allow(dead_code, reason = "no stage varies a parameter yet")]
pub mod parametric;
mod wavefunctions;
