//! One submodule for each stage, and what the stages share.

mod adaption;
pub mod bound;
pub mod burgers;
mod continued;
mod drawing;
pub mod evolution;
pub mod helmholtz;
pub mod metastable;
mod modal;
mod observables;
pub mod parametric;
pub mod reduction;
pub mod scattering;
mod solution;
pub mod substitution;
mod tails;
pub mod wave;
mod wavefunctions;
