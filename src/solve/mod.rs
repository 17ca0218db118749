//! One submodule for each stage, and what the stages share.

pub mod bound;
mod continued;
pub mod evolution;
mod observables;
mod wavefunctions;
