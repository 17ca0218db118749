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
/// In the workspace: the files that are to take the place of the earlier results.
pub(super) const DRAFT: &str = "draft";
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
        if workspace.is_symlink() {
            return Err(io::Error::other(format!("{WORKSPACE} is a link")));
        }
        fs::create_dir_all(workspace)?;
        let path = workspace.join(OWNER);
        let mut owner = File::options().create(true).append(true).open(&path)?;
        // Some network file systems have no locks, and there the run goes on without.
        if let Err(TryLockError::WouldBlock) = owner.try_lock() {
            return Err(io::Error::other("another run is writing there"));
        }
        // A draft with a record is whole: its run was killed while it moved the files into place.
        if let Ok(record) = Self::read_record(&workspace.join(DRAFT)) {
            self.install(&record, self.record().as_ref())?;
        }
        if self.resumes && self.owner().is_some() {
            return Ok(owner);
        }
        self.hide_partial_tables();
        for entry in fs::read_dir(workspace)? {
            match entry?.path() {
                entry if entry == path => cut_to(&owner, 0)?,
                entry if entry.is_dir() => fs::remove_dir_all(entry)?,
                entry => fs::remove_file(entry)?,
            }
        }
        io::Write::write_all(&mut owner, self.identity.as_bytes())?;
        Ok(owner)
    }

    /// Where to keep the file `name`, if it exists and is not as the `earlier` run wrote it.
    pub(super) fn refuge(&self, name: &str, earlier: Option<&Record>) -> Option<String> {
        let find = |name: &str| fs::symlink_metadata(self.path.join(name)).ok();
        let file = find(name).filter(|file| !file.is_dir())?;
        let wrote = |record: &Record| {
            let is_unchanged = (record.bytes.get(name)).is_none_or(|&bytes| bytes == file.len());
            name == RECORD || record.files.iter().any(|file| file == name) && is_unchanged
        };
        if earlier.is_some_and(wrote) {
            return None;
        }
        let mut copies = (1..).map(|number| format!("{name}.~{number}~"));
        copies.find(|copy| find(copy).is_none())
    }

    /// Moves the draft's files into place, its record last. A second call finishes a first.
    pub(super) fn install(&self, record: &Record, earlier: Option<&Record>) -> io::Result<()> {
        let draft = self.path.join(WORKSPACE).join(DRAFT);
        for name in touched(record, earlier) {
            let (fresh, place) = (draft.join(&name), self.path.join(&name));
            let is_stale = name != RECORD && !record.files.contains(&name);
            if !is_stale && !fresh.exists() {
                continue;
            }
            if let Some(copy) = self.refuge(&name, earlier) {
                fs::rename(&place, self.path.join(copy))?;
            }
            if !is_stale {
                fs::rename(fresh, place)?;
            } else if place.is_file() {
                fs::remove_file(place)?;
            }
        }
        Ok(())
    }

    /// Where a table that grows in the workspace can be watched.
    pub(super) fn partial_path(&self, table: &str) -> PathBuf {
        self.path.join(format!("{table}.partial.csv"))
    }

    /// Removes the links that show the workspace's tables, and no other file of such a name.
    pub(super) fn hide_partial_tables(&self) {
        let stamp = |path: &Path| {
            let file = fs::symlink_metadata(path).ok()?;
            Some((file.len(), file.modified().ok()?))
        };
        let entries = fs::read_dir(self.path.join(WORKSPACE)).into_iter();
        for path in entries.flatten().flatten().map(|entry| entry.path()) {
            let shown = self.partial_path(&path.file_stem().unwrap_or_default().to_string_lossy());
            if stamp(&shown).is_some_and(|shown| Some(shown) == stamp(&path)) {
                let _ = fs::remove_file(shown);
            }
        }
    }

    /// Removes the workspace, if this run has entered it.
    pub fn clear_workspace(&self) {
        let mut lock = self.lock.lock().unwrap_or_else(PoisonError::into_inner);
        if lock.take().is_some() {
            self.hide_partial_tables();
            // What stays behind does no harm, and the next run clears it.
            let _ = fs::remove_dir_all(self.path.join(WORKSPACE));
        }
    }

    pub fn unwritable(&self, error: &io::Error) -> Fault {
        let help = match error.kind() {
            io::ErrorKind::StorageFull
            | io::ErrorKind::QuotaExceeded
            | io::ErrorKind::FileTooLarge => {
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

/// Leaves a file of that length alone: ext4 writes one that was emptied to the disk at once.
pub(super) fn cut_to(file: &File, length: u64) -> io::Result<()> {
    match file.metadata()?.len() == length {
        true => Ok(()),
        false => file.set_len(length),
    }
}

/// The files that a run writes or removes, in that order, and then its record.
pub(super) fn touched(record: &Record, earlier: Option<&Record>) -> Vec<String> {
    let stale = (earlier.into_iter().flat_map(|earlier| &earlier.files))
        .filter(|name| !record.files.contains(name) && *name != RECORD);
    let names = record.files.iter().chain(stale).cloned();
    names.chain([RECORD.to_owned()]).collect()
}

fn identity(record: &Record) -> String {
    let shard = record.shard().map(|shard| format!(" {shard}"));
    record.fingerprint.clone() + &shard.unwrap_or_default()
}
