//! The data files that a deck names. Each is read once, however often the deck is instantiated.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use super::node::Node;
use super::text::read_lossy;
use crate::formula::{DataError, NumberTable, Spline};
use crate::model::Fault;

type Cache<T> = Mutex<HashMap<PathBuf, Arc<T>>>;

#[derive(Debug)]
pub struct DataFiles {
    /// The deck's folder, to which its paths are relative.
    folder: PathBuf,
    tables: Cache<NumberTable>,
    splines: Cache<Spline>,
}

impl DataFiles {
    pub fn new(folder: &Path) -> Self {
        Self {
            folder: folder.into(),
            tables: Cache::default(),
            splines: Cache::default(),
        }
    }

    /// Where the file is that the deck calls `path`.
    pub fn path(&self, path: &str) -> PathBuf {
        self.folder.join(path)
    }

    /// What the file at `path` holds, or nothing if it is not one that can be read twice.
    pub fn bytes(&self, path: &str) -> Vec<u8> {
        let path = self.folder.join(path);
        let bytes = path.is_file().then(|| std::fs::read(path).ok());
        bytes.flatten().unwrap_or_default()
    }

    /// The text of the file whose path is the value `file`.
    pub fn text(&self, file: &Node) -> Result<String, Fault> {
        read_lossy(&self.existing(file)?).map_err(|error| data_fault(file, error))
    }

    fn existing(&self, file: &Node) -> Result<PathBuf, Fault> {
        let path = self.folder.join(file.text()?);
        if !path.exists() {
            let message = format!("there is no file {}", path.display());
            return Err(file.fault(message, "a path is relative to the deck's folder"));
        }
        Ok(path)
    }

    /// The numbers in the file whose path is the value `file`.
    pub fn table(&self, file: &Node) -> Result<Arc<NumberTable>, Fault> {
        cached(&self.tables, &self.folder.join(file.text()?), || {
            NumberTable::parse(&self.text(file)?).map_err(|error| data_fault(file, error))
        })
    }

    /// That file's columns as functions of its first.
    pub fn spline(&self, file: &Node) -> Result<Arc<Spline>, Fault> {
        cached(&self.splines, &self.folder.join(file.text()?), || {
            Spline::new(&*self.table(file)?).map_err(|error| data_fault(file, error))
        })
    }
}

fn cached<T>(
    cache: &Cache<T>,
    path: &Path,
    make: impl FnOnce() -> Result<T, Fault>,
) -> Result<Arc<T>, Fault> {
    let mut cache = cache.lock().unwrap_or_else(PoisonError::into_inner);
    if !cache.contains_key(path) {
        cache.insert(path.into(), Arc::new(make()?));
    }
    Ok(cache[path].clone())
}

/// A fault inside the file that the value `file` names.
pub fn data_fault(file: &Node, error: DataError) -> Fault {
    let message = format!("{}: {error}", file.as_text().unwrap_or(&file.key));
    file.fault(message, error.help.unwrap_or_default())
}
