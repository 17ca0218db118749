//! One submodule for each stage.

pub mod bound;
