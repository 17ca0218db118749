//! Eigenvalues and eigenfunctions along a parameter, with their derivatives.

pub mod family;
mod spatial;
