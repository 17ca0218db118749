//! One submodule for each stage, and what the stages share.

mod adaption;
pub mod bound;
mod continued;
mod drawing;
mod observables;
#[allow(dead_code, reason = "no stage varies a parameter yet")]
pub mod parametric;
mod wavefunctions;
