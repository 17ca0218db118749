//! A run's files before they are in place. All are written in full before any takes the place
//! of an old one, so a full disk or a kill leaves the earlier results whole.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use super::folder::{DRAFT, PROGRAM, RECORD, touched};
use super::{Folder, Record, csv, npy, plots};
use crate::model::{Fault, Problem, Table};

/// Results that took longer are flushed to the disk, against a power cut. For quicker ones that
/// would take several times as long as the run.
const SECONDS_WORTH_A_FLUSH: f64 = 0.5;

/// What is written besides the tables.
#[derive(Clone, Copy, Default)]
pub struct Extras {
    pub npy: bool,
    /// Unless the deck declines them.
    pub plots: bool,
}

pub struct Draft<'a> {
    folder: &'a Folder,
    path: PathBuf,
    files: Vec<String>,
    rows: BTreeMap<String, usize>,
    /// The problem whose potential the plots show.
    pub problem: Option<Problem>,
}

impl<'a> Draft<'a> {
    pub fn begin(folder: &'a Folder) -> Result<Self, Fault> {
        let path = folder.workspace()?.join(DRAFT);
        fs::create_dir_all(&path).map_err(|error| folder.unwritable(&error))?;
        Ok(Self {
            folder,
            path,
            files: Vec::new(),
            rows: BTreeMap::new(),
            problem: None,
        })
    }

    /// Starts the file `name`. The caller flushes it.
    pub fn create(&mut self, name: &str) -> io::Result<BufWriter<File>> {
        self.files.push(name.to_owned());
        let file = File::create(self.path.join(name))?;
        Ok(BufWriter::with_capacity(1 << 16, file))
    }

    pub fn add(
        &mut self,
        name: &str,
        fill: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
    ) -> Result<(), Fault> {
        let written = self.create(name).and_then(|mut file| {
            fill(&mut file)?;
            file.flush()
        });
        written.map_err(|error| self.folder.unwritable(&error))
    }

    pub fn add_table(&mut self, table: &Table) -> Result<(), Fault> {
        self.rows.insert(table.name().to_owned(), table.rows());
        self.add(&format!("{}.csv", table.name()), |file| {
            csv::write(table, file)
        })
    }

    /// Takes over a table that has been written elsewhere in the workspace.
    pub fn adopt_table(&mut self, table: &str, file: &Path, rows: usize) -> io::Result<()> {
        let name = format!("{table}.csv");
        fs::rename(file, self.path.join(&name))?;
        self.rows.insert(table.to_owned(), rows);
        self.files.push(name);
        Ok(())
    }

    /// Replaces the results of an earlier run, and completes `record` with the list of files.
    pub fn commit(mut self, record: &mut Record, extras: Extras) -> Result<(), Fault> {
        for name in self.files.clone() {
            if let Some(table) = name.strip_suffix(".csv").filter(|_| extras.npy) {
                let source = self.path.join(&name);
                self.add(&format!("{table}.npy"), |file| npy::convert(&source, file))?;
            }
        }
        record.rows.append(&mut self.rows);
        record.program = PROGRAM.to_owned();
        record.files = self.files.clone();
        record.bytes.clear();
        if extras.plots && plots::are_wanted(record) {
            let drawn = plots::draw(&self.path, record, self.problem.as_ref());
            for (name, text) in drawn.map_err(|error| self.folder.unwritable(&error))? {
                self.add(&name, |file| file.write_all(text.as_bytes()))?;
                record.files.push(name);
            }
        }
        (self.replace(record)).map_err(|error| self.folder.unwritable(&error))?;
        self.folder.clear_workspace();
        Ok(())
    }

    fn replace(&self, record: &mut Record) -> io::Result<()> {
        let earlier = self.folder.record();
        let names = || self.files.iter().map(String::as_str).chain([RECORD]);
        for name in names() {
            if self.folder.path().join(name).is_dir() {
                return Err(io::Error::other(format!("{name} is a folder")));
            }
        }
        for name in &self.files {
            let bytes = fs::metadata(self.path.join(name))?.len();
            record.bytes.insert(name.clone(), bytes);
        }
        for name in touched(record, earlier.as_ref()) {
            if let Some(copy) = self.folder.refuge(&name, earlier.as_ref()) {
                let warning = format!("{name} is not as a run left it, and is kept as {copy}");
                record.warnings.push(warning);
            }
        }
        fs::write(
            self.path.join(RECORD),
            serde_json::to_string_pretty(record)? + "\n",
        )?;
        if record.seconds > SECONDS_WORTH_A_FLUSH {
            for name in names() {
                File::options()
                    .append(true)
                    .open(self.path.join(name))?
                    .sync_data()?;
            }
        }
        self.folder.install(record, earlier.as_ref())
    }
}

/// Gives back the room that an abandoned draft takes.
impl Drop for Draft<'_> {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.path);
    }
}
