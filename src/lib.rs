//! kantor solves Schrödinger-type equations that a TOML deck describes.

mod fem;
mod linalg;
mod model;
mod solve;
