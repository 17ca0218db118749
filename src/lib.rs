//! kantor solves Schrödinger-type equations that a TOML deck describes.

pub mod formula;
mod model;
mod solve;
