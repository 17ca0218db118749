//! One submodule for each stage, and what the stages share.

pub mod bound;
mod continued;
pub mod metastable;
mod observables;
pub mod parametric;
pub mod reduction;
pub mod scattering;
mod tails;
mod wavefunctions;
