//! One submodule for each stage, and what the stages share.

pub mod bound;
pub mod burgers;
mod continued;
pub mod helmholtz;
pub mod metastable;
mod modal;
mod observables;
pub mod parametric;
pub mod reduction;
pub mod scattering;
mod solution;
mod tails;
pub mod wave;
mod wavefunctions;
