//! Dense kernels over faer, the chain of blocks that a one-axis mesh gives, and its eigensolvers.

mod chain;
mod dense;
mod front;
mod krylov;
mod link;
mod matrix;
mod roots;
mod scalar;
mod slices;

pub use chain::{Chain, Closure, Factorised};
pub use dense::{
    Factor, Tally, general_eigen, symmetric_eigen, symmetric_eigenvalues, symmetric_pencil_eigen,
};
pub use front::{Front, Start};
pub use link::Link;
pub use matrix::{Matrix, largest, multiply_add};
pub use roots::{Root, RootFinder, Trouble};
pub use scalar::Scalar;
pub use slices::{Bracket, Slicer};
