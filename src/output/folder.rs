//! The result folder. New files are written in full under temporary names before any of them
//! takes the place of an old one, so a run that fails leaves the earlier results whole.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use tempfile::{NamedTempFile, TempPath};

use super::{Record, csv};
use crate::model::{Fault, FaultKind, Table};

const RECORD: &str = "run.json";
const PROGRAM: &str = "kantor";
/// Results that took longer are flushed to the disk, against a power cut. For quicker ones that
/// would take several times as long as the run.
const SECONDS_WORTH_A_FLUSH: f64 = 0.5;

/// The part of run.json that tells a later run which files it may remove.
#[derive(Serialize, Deserialize)]
struct Manifest {
    program: String,
    files: Vec<String>,
}

#[derive(Serialize)]
struct RecordFile<'a> {
    #[serde(flatten)]
    manifest: &'a Manifest,
    #[serde(flatten)]
    record: &'a Record<'a>,
}

pub struct Folder {
    path: PathBuf,
}

impl Folder {
    /// Makes sure that results can go to `path` before time is spent on them. Creates nothing.
    pub fn reserve(path: &Path) -> Result<Self, Fault> {
        let existing = path.ancestors().find(|ancestor| ancestor.exists());
        let existing = existing.unwrap_or(Path::new("."));
        let probe = if existing.is_dir() {
            tempfile::tempfile_in(existing).map(drop)
        } else {
            let reason = format!("{} is not a folder", existing.display());
            Err(io::Error::other(reason))
        };
        match probe {
            Ok(()) => Ok(Self { path: path.into() }),
            Err(error) => Err(Fault {
                kind: FaultKind::BadInput,
                ..unwritable(path, &error)
            }),
        }
    }

    /// Replaces the results of an earlier run, and leaves all other files alone.
    pub fn write(&self, tables: &[&Table], record: &Record) -> Result<(), Fault> {
        self.replace(tables, record)
            .map_err(|error| unwritable(&self.path, &error))
    }

    fn replace(&self, tables: &[&Table], record: &Record) -> io::Result<()> {
        fs::create_dir_all(&self.path)?;
        let manifest = &Manifest {
            program: PROGRAM.to_owned(),
            files: tables.iter().map(|t| format!("{}.csv", t.name())).collect(),
        };
        let flush = record.seconds > SECONDS_WORTH_A_FLUSH;
        let mut drafts = Vec::new();
        for (table, name) in tables.iter().zip(&manifest.files) {
            drafts.push((
                self.draft(name, flush, |file| csv::write(table, file))?,
                name,
            ));
        }
        let json = serde_json::to_string_pretty(&RecordFile { manifest, record })? + "\n";
        let record = self.draft(RECORD, flush, |file| file.write_all(json.as_bytes()))?;

        for (draft, name) in drafts {
            draft.persist(self.path.join(name))?;
        }
        for name in self.earlier_files() {
            let path = self.path.join(&name);
            if !manifest.files.contains(&name) && path.is_file() {
                fs::remove_file(path)?;
            }
        }
        Ok(record.persist(self.path.join(RECORD))?)
    }

    /// Writes the future file `name` under a temporary name, which is removed on drop.
    fn draft(
        &self,
        name: &str,
        flush: bool,
        fill: impl FnOnce(&mut File) -> io::Result<()>,
    ) -> io::Result<TempPath> {
        if self.path.join(name).is_dir() {
            return Err(io::Error::other(format!("{name} is a folder")));
        }
        // `File::create_new` gives the usual permissions, where tempfile's own are private.
        let mut draft: NamedTempFile = tempfile::Builder::new()
            .prefix(".kantor-")
            .make_in(&self.path, |path| File::create_new(path))?;
        fill(draft.as_file_mut())?;
        if flush {
            draft.as_file().sync_data()?;
        }
        Ok(draft.into_temp_path())
    }

    /// The files that the last run wrote into this folder.
    fn earlier_files(&self) -> Vec<String> {
        let text = fs::read(self.path.join(RECORD)).unwrap_or_default();
        let mut files = match serde_json::from_slice::<Manifest>(&text) {
            Ok(manifest) if manifest.program == PROGRAM => manifest.files,
            _ => Vec::new(),
        };
        files.retain(|name| Path::new(name).file_name() == Some(name.as_ref()));
        files
    }
}

fn unwritable(path: &Path, error: &io::Error) -> Fault {
    Fault::failed(
        format!("cannot write results into {}: {error}", path.display()),
        "choose another folder with --out",
    )
}
