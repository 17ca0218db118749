//! One submodule for each stage, and what the stages share.

pub mod bound;
pub mod burgers;
mod continued;
pub mod helmholtz;
mod modal;
mod observables;
#[allow(dead_code, reason = "no stage varies a parameter yet")]
pub mod parametric;
mod solution;
pub mod wave;
mod wavefunctions;
