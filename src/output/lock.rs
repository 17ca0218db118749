//! Keeps a second run out of a folder. The lock is the system's, so it ends with its process.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

pub const NAME: &str = "lock";
/// Each attempt but the first needs another run to have just left.
const ATTEMPTS: usize = 20;

/// Holds a folder, and on leaving removes those folders that it made and that are empty.
pub struct Lock {
    file: Option<File>,
    folder: PathBuf,
    /// How many folders above `folder` were made for it.
    made: usize,
}

/// Fails with `WouldBlock` if another process has locked the file, which is open for writing.
fn take(file: &File) -> io::Result<()> {
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => Err(io::Error::new(
            ErrorKind::WouldBlock,
            "another run is writing there",
        )),
        // Some network file systems have no locks, and there the run goes on without.
        _ => Ok(()),
    }
}

/// Fails in the same way if a file of this name is locked.
pub fn require_free(path: &Path) -> io::Result<()> {
    let file = File::options().read(true).write(true).open(path);
    file.map_or(Ok(()), |file| take(&file))
}

impl Lock {
    pub fn new(folder: &Path) -> io::Result<Self> {
        let is_missing = |path: &&Path| *path != "" && !path.exists();
        let made = folder.ancestors().skip(1).take_while(is_missing).count();
        let attempt = || {
            fs::create_dir_all(folder)?;
            let mut options = File::options();
            let file = (options.create(true).read(true).write(true)).open(folder.join(NAME))?;
            take(&file)?;
            match file.metadata()?.len() {
                0 => Ok(file),
                _ => Err(io::Error::new(ErrorKind::NotFound, "its lock is not empty")),
            }
        };
        let has_left = |error: &io::Error| {
            [ErrorKind::NotFound, ErrorKind::StaleNetworkFileHandle].contains(&error.kind())
        };
        let mut file = attempt();
        for _ in 1..ATTEMPTS {
            if file.as_ref().is_err_and(has_left) {
                file = attempt();
            }
        }
        Ok(Self {
            file: Some(file?),
            folder: folder.into(),
            made,
        })
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        let is_removed = fs::remove_file(self.folder.join(NAME)).is_ok();
        // A run that has opened the file already learns from its length that it is gone.
        if let Some(file) = self.file.take().filter(|_| is_removed) {
            let _ = file.set_len(1);
        }
        let mut folders = self.folder.ancestors().take(1 + self.made);
        let _ = folders.try_for_each(fs::remove_dir);
    }
}
