//! Tables that grow in the workspace while a stage runs, and the checkpoint that goes with them.
//! Each also shows in the result folder as `<name>.partial.csv`, until the run is done.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::{Draft, Folder, csv};
use crate::model::{Fault, Spool, Table};

/// A line of JSON with the extent of each table, then the stage's own bytes.
const CHECKPOINT: &str = "checkpoint";
const FLUSH_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Serialize, Deserialize)]
struct Extent {
    rows: usize,
    bytes: u64,
}

struct Stream {
    file: BufWriter<File>,
    rows: usize,
    flushed: Option<Instant>,
}

pub struct Streams<'a> {
    folder: &'a Folder,
    open: Mutex<BTreeMap<String, Stream>>,
}

impl<'a> Streams<'a> {
    pub fn new(folder: &'a Folder) -> Self {
        Self {
            folder,
            open: Mutex::default(),
        }
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<String, Stream>> {
        self.open.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn path(&self, table: &str) -> Result<PathBuf, Fault> {
        Ok(self.folder.workspace()?.join(format!("{table}.csv")))
    }

    fn checked<T>(&self, result: io::Result<T>) -> Result<T, Fault> {
        result.map_err(|error| self.folder.unwritable(&error))
    }

    fn open(&self, table: &str, extent: &Extent) -> Result<Stream, Fault> {
        let path = self.path(table)?;
        let file = self.checked(File::options().create(true).append(true).open(&path))?;
        self.checked(file.set_len(extent.bytes))?;
        // Where the file system has no links, or the name is taken, only the view is lacking.
        let _ = fs::hard_link(&path, self.folder.partial_path(table));
        Ok(Stream {
            file: BufWriter::with_capacity(1 << 16, file),
            rows: extent.rows,
            flushed: None,
        })
    }

    /// Hands the tables over as they are, and gives their names.
    pub fn finish(self, draft: &mut Draft) -> Result<Vec<String>, Fault> {
        let streams = std::mem::take(&mut *self.lock());
        self.folder.hide_partial_tables();
        let hand_over = |(table, mut stream): (String, Stream)| {
            self.checked(stream.file.flush())?;
            self.checked(draft.adopt_table(&table, &self.path(&table)?, stream.rows))?;
            Ok(table)
        };
        streams.into_iter().map(hand_over).collect()
    }
}

impl Spool for Streams<'_> {
    fn append(&self, rows: &Table) -> Result<(), Fault> {
        let mut open = self.lock();
        if !open.contains_key(rows.name()) {
            let mut stream = self.open(rows.name(), &Extent { rows: 0, bytes: 0 })?;
            let names = rows.columns().iter().map(|column| column.name());
            self.checked(csv::write_header(names, &mut stream.file))?;
            open.insert(rows.name().to_owned(), stream);
        }
        let stream = open.get_mut(rows.name()).expect("it has been opened");
        let mut lines = Vec::new();
        self.checked(
            csv::write_rows(&[], rows, &mut lines).and_then(|()| stream.file.write_all(&lines)),
        )?;
        stream.rows += rows.rows();
        if stream
            .flushed
            .is_none_or(|flushed| flushed.elapsed() > FLUSH_INTERVAL)
        {
            self.checked(stream.file.flush())?;
            stream.flushed = Some(Instant::now());
        }
        Ok(())
    }

    fn clear(&self) -> Result<(), Fault> {
        self.lock().clear();
        match fs::remove_file(self.folder.workspace()?.join(CHECKPOINT)) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => self.checked(Err(error)),
            _ => Ok(()),
        }
    }

    fn save(&self, checkpoint: &[u8]) -> Result<(), Fault> {
        let workspace = self.folder.workspace()?;
        let write = || {
            let mut extents = BTreeMap::new();
            for (table, Stream { file, rows, .. }) in self.lock().iter_mut() {
                file.flush()?;
                file.get_ref().sync_data()?;
                let (rows, bytes) = (*rows, file.get_ref().metadata()?.len());
                extents.insert(table.clone(), Extent { rows, bytes });
            }
            let fresh = workspace.join(CHECKPOINT).with_extension("new");
            let mut file = File::create(&fresh)?;
            file.write_all(&[&serde_json::to_vec(&extents)?[..], b"\n", checkpoint].concat())?;
            file.sync_data()?;
            fs::rename(fresh, workspace.join(CHECKPOINT))
        };
        self.checked(write())
    }

    fn saved(&self) -> Result<Option<Vec<u8>>, Fault> {
        let bytes = fs::read(self.folder.workspace()?.join(CHECKPOINT)).unwrap_or_default();
        let mut parts = bytes.splitn(2, |&byte| byte == b'\n');
        let head = parts.next().unwrap_or_default();
        let Ok(extents) = serde_json::from_slice::<BTreeMap<String, Extent>>(head) else {
            return Ok(None);
        };
        for (table, extent) in extents {
            if !fs::metadata(self.path(&table)?).is_ok_and(|file| file.len() >= extent.bytes) {
                return Ok(None);
            }
            let stream = self.open(&table, &extent)?;
            self.lock().insert(table, stream);
        }
        Ok(parts.next().map(<[u8]>::to_vec))
    }
}
