//! The result folder, and the workspace inside it that holds a run's unfinished work.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use super::Record;
use crate::model::{Fault, FaultKind};

pub(super) const RECORD: &str = "run.json";
pub(super) const PROGRAM: &str = "kantor";
const WORKSPACE: &str = ".kantor-unfinished";
/// In the workspace: says whose work it is, and is locked while that run lasts.
const OWNER: &str = "owner";

pub struct Folder {
    path: PathBuf,
    /// Tells this run from those of other decks and shards.
    identity: String,
    resumes: bool,
    lock: Mutex<Option<File>>,
}

impl Folder {
    /// Makes sure that the results which `record` is to describe can go to `path`, before time is
    /// spent on them. Creates nothing.
    pub fn reserve(path: &Path, record: &Record, resumes: bool) -> Result<Self, Fault> {
        let folder = Self {
            path: path.into(),
            identity: identity(record),
            resumes,
            lock: Mutex::default(),
        };
        let existing = path.ancestors().find(|ancestor| ancestor.exists());
        let existing = existing.unwrap_or(Path::new("."));
        let probe = if existing.is_dir() {
            tempfile::tempfile_in(existing).map(drop)
        } else {
            let reason = format!("{} is not a folder", existing.display());
            Err(io::Error::other(reason))
        };
        probe.map_err(|error| Fault {
            kind: FaultKind::BadInput,
            ..folder.unwritable(&error)
        })?;
        let earlier = || {
            folder
                .owner()
                .or_else(|| folder.record().map(|r| identity(&r)))
        };
        if resumes && earlier().is_some_and(|earlier| earlier != folder.identity) {
            return Err(Fault::bad_input(
                "",
                format!(
                    "cannot resume in {}: the deck has changed since that run",
                    path.display()
                ),
                "the deck, its data files, --set, --shard and kantor's version must be as they \
                 were; or leave out --resume to start afresh",
            ));
        }
        Ok(folder)
    }

    /// The record of the finished run in the folder at `path`.
    pub fn read_record(path: &Path) -> io::Result<Record> {
        let mut record: Record = serde_json::from_slice(&fs::read(path.join(RECORD))?)?;
        if record.program != PROGRAM {
            return Err(io::Error::other("kantor did not write it"));
        }
        (record.files).retain(|name| Path::new(name).file_name() == Some(name.as_ref()));
        Ok(record)
    }

    /// Whether a run into `path` is under way, or was stopped and may be resumed.
    pub fn is_unfinished(path: &Path) -> bool {
        path.join(WORKSPACE).join(OWNER).exists()
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The results of the run that is to be resumed, if it has nothing left to do.
    pub fn finished(&self) -> Option<Record> {
        let is_whole = |record: &Record| record.files.iter().all(|f| self.path.join(f).is_file());
        (self.resumes && self.owner().is_none()).then(|| self.record().filter(is_whole))?
    }

    /// A folder for work that should outlive a kill. It is empty at first, unless the run resumes,
    /// and goes when the results are in place. No other run can enter it meanwhile.
    pub fn workspace(&self) -> Result<PathBuf, Fault> {
        let path = self.path.join(WORKSPACE);
        let mut lock = self.lock.lock().unwrap_or_else(PoisonError::into_inner);
        if lock.is_none() {
            *lock = Some(self.enter(&path).map_err(|error| self.unwritable(&error))?);
        }
        Ok(path)
    }

    fn enter(&self, workspace: &Path) -> io::Result<File> {
        fs::create_dir_all(workspace)?;
        let path = workspace.join(OWNER);
        let mut owner = File::options().create(true).append(true).open(&path)?;
        // Some network file systems have no locks, and there the run goes on without.
        if let Err(TryLockError::WouldBlock) = owner.try_lock() {
            return Err(io::Error::other("another run is writing there"));
        }
        if self.resumes && self.owner().is_some() {
            return Ok(owner);
        }
        for entry in fs::read_dir(workspace)? {
            match entry?.path() {
                entry if entry == path => owner.set_len(0)?,
                entry if entry.is_dir() => fs::remove_dir_all(entry)?,
                entry => fs::remove_file(entry)?,
            }
        }
        io::Write::write_all(&mut owner, self.identity.as_bytes())?;
        Ok(owner)
    }

    /// Removes the workspace, if this run has entered it.
    pub fn clear_workspace(&self) {
        let mut lock = self.lock.lock().unwrap_or_else(PoisonError::into_inner);
        if lock.take().is_some() {
            // What stays behind does no harm, and the next run clears it.
            let _ = fs::remove_dir_all(self.path.join(WORKSPACE));
        }
    }

    pub fn unwritable(&self, error: &io::Error) -> Fault {
        let help = match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
                "earlier results are whole; make room and run again, a sweep with --resume"
            }
            _ => "choose another folder with --out",
        };
        let path = self.path.display();
        Fault::failed(format!("cannot write results into {path}: {error}"), help)
    }

    pub(super) fn record(&self) -> Option<Record> {
        Self::read_record(&self.path).ok()
    }

    fn owner(&self) -> Option<String> {
        let owner = fs::read_to_string(self.path.join(WORKSPACE).join(OWNER));
        owner.ok().filter(|owner| !owner.is_empty())
    }
}

/// A workspace with no work in it is not worth keeping.
impl Drop for Folder {
    fn drop(&mut self) {
        let entries = fs::read_dir(self.path.join(WORKSPACE));
        if entries.is_ok_and(|entries| entries.count() <= 1) {
            self.clear_workspace();
        }
    }
}

fn identity(record: &Record) -> String {
    let shard = record.shard().map(|shard| format!(" {shard}"));
    record.fingerprint.clone() + &shard.unwrap_or_default()
}
