//! The mathematics as types: the equation, the questions asked of it, and the answers.

mod classical;
mod coefficients;
mod digest;
mod fault;
mod outcome;
mod problem;
mod request;
mod section;
mod slice;
#[allow(dead_code, reason = "no stage solves on several axes yet")]
mod space;
pub mod spatial;
mod sweep;
mod table;

pub use classical::{
    Burgers, Classical, Condition, Data, Datum, Domain, Face, Helmholtz, HelmholtzScheme, Wave,
};
pub use coefficients::{Coefficients, Delta, Features, MatrixFunction, Values, Weights};
pub use digest::Digest;
pub use fault::{Fault, FaultKind, Place};
pub use outcome::{Geometry, MeshRecord, Outcome, Picture, Progress};
pub use problem::{
    Axis, End, EnergyMatrix, FixedMesh, MeshOptions, Observable, Output, Problem, Side, StatedTail,
};
pub use request::{InitialState, PartialWaves, Poles, Scattering, Selection, Variations};
pub use space::{Contact, Coordinate, Multivariate, Region, Space, SpaceAxis, Wall};
pub use sweep::{Shard, Sweep};
pub use table::{Cells, Column, Table};
