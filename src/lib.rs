//! kantor solves Schrödinger-type equations that a TOML deck describes.

mod model;
mod solve;
mod special;
