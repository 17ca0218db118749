//! Result tables as files.

pub mod csv;
mod draft;
mod folder;
mod join;
mod journal;
mod layout;
mod merge;
mod npy;
mod record;

pub use draft::{Draft, Extras};
pub use folder::Folder;
pub use journal::{Entry, Journal};
pub use layout::{Layout, beside_swept};
pub use merge::merge;
pub use record::{Record, StageRecord, SweepRecord, Tally};
