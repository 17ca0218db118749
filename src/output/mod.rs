//! Result tables as files.

mod csv;
mod folder;
mod record;

pub use folder::Folder;
pub use record::{Record, StageRecord};
