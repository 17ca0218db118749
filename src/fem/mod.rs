//! Finite elements on one axis: what the equation looks like, the mesh for it, and its matrices.

mod assembly;
mod boundary;
mod ends;
mod envelope;
mod field;
mod jumps;
mod lobatto;
mod marching;
mod mesh;
mod mesher;
mod profile;
mod quadrature;
mod resolution;
mod samples;
mod shapes;
mod singularity;
pub mod spatial;
mod variation;

pub use assembly::{Assembler, matrices};
pub use boundary::Boundary;
pub use ends::{Reach, classify};
pub use envelope::{Crossing, Design};
pub use field::Field;
pub use lobatto::{Lobatto, lobatto, radau};
pub use mesh::{Limit, Mesh, between};
pub use mesher::{design_mesh, given_mesh};
pub use profile::Profile;
pub use quadrature::{gauss, legendre};
pub use samples::{Sample, in_batches, sample};
