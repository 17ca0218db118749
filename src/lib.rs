//! kantor solves Schrödinger-type equations that a TOML deck describes.

mod formula;
mod model;
mod solve;
