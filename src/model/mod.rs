//! The mathematics as types: the equation, the questions asked of it, and the answers.

mod coefficients;
mod evolution;
mod fault;
mod outcome;
mod problem;
mod request;
mod table;

pub use coefficients::{Coefficients, Delta, Features, MatrixFunction, Values, Weights};
pub use evolution::{Absorber, Changing, Drive, Evolution, Impulse, Kicks, Source, State, Wave};
pub use fault::{Fault, FaultKind, Place};
pub use outcome::{MeshRecord, Outcome, Progress};
pub use problem::{
    Axis, End, EnergyMatrix, FixedMesh, MeshOptions, Observable, Output, Problem, Side, StatedTail,
};
pub use request::Selection;
pub use table::{Cells, Column, Table};
