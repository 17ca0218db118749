//! Result tables as files.

mod compare;
pub mod csv;
mod draft;
mod folder;
mod join;
mod journal;
mod layout;
mod merge;
mod npy;
pub mod orders;
pub mod plots;
mod record;
mod sheet;
mod spool;
pub mod vtk;

pub use compare::{Difference, Finding, compare};
pub use draft::{Draft, Extras};
pub use folder::Folder;
pub use journal::{Entry, Journal};
pub use layout::{Freedom, Layout, Scale, beside_swept};
pub use merge::merge;
pub use record::{Record, StageRecord, SweepRecord, Tally};
pub use sheet::key_text;
pub use spool::Streams;
