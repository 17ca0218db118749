//! One submodule for each stage, and what the stages share.

pub mod bound;
mod continued;
mod observables;
mod wavefunctions;
