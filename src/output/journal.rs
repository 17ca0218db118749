//! The finished points of a sweep, on disk in the order in which they finished. An entry is its
//! length, its checksum, a line of JSON and the CSV lines of its tables, so one that a kill has cut
//! short is noticed and solved again.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, Write};
use std::ops::Range;
use std::path::Path;
use std::time::{Duration, Instant};

use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};

use super::folder::cut_to;
use super::join::Outline;
use super::{Draft, Record, beside_swept, csv};
use crate::model::{Digest, Table};

const FRAME: usize = 2 * size_of::<u64>();
/// The most work that a power cut can undo.
const FLUSH_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Serialize, Deserialize)]
struct Head<R> {
    point: usize,
    record: R,
    pieces: Vec<Piece>,
}

/// One point's part of a table.
#[derive(Serialize, Deserialize)]
struct Piece {
    table: String,
    columns: Vec<String>,
    rows: usize,
    bytes: usize,
}

/// One point, ready to be appended.
pub struct Entry {
    point: usize,
    bytes: Vec<u8>,
}

impl Entry {
    /// Every row begins with the `cells` of the swept `names`.
    pub fn new(
        point: usize,
        names: &[String],
        cells: &[String],
        record: &Record,
        tables: &[Table],
    ) -> io::Result<Self> {
        let (mut pieces, mut lines) = (Vec::new(), Vec::new());
        for table in tables {
            let start = lines.len();
            csv::write_rows(cells, table, &mut lines)?;
            let own = table
                .columns()
                .iter()
                .map(|c| beside_swept(c.name(), names));
            pieces.push(Piece {
                table: table.name().to_owned(),
                columns: names.iter().cloned().chain(own).collect(),
                rows: table.rows(),
                bytes: lines.len() - start,
            });
        }
        let mut bytes = vec![0; FRAME];
        serde_json::to_writer(
            &mut bytes,
            &Head {
                point,
                record,
                pieces,
            },
        )?;
        bytes.push(b'\n');
        bytes.extend(lines);
        let body = &bytes[FRAME..];
        let frame = [body.len() as u64, crc32fast::hash(body).into()].map(u64::to_le_bytes);
        bytes[..FRAME].copy_from_slice(frame.as_flattened());
        Ok(Self { point, bytes })
    }
}

pub struct Journal {
    file: File,
    length: u64,
    first_point: usize,
    /// Where each point's entry starts, or `ABSENT`: all that a point keeps in memory.
    starts: Vec<u64>,
    flushed: Instant,
}

const ABSENT: u64 = u64::MAX;

impl Journal {
    /// Opens the journal of these points, with the whole entries that it has already.
    pub fn open(workspace: &Path, points: Range<usize>) -> io::Result<Self> {
        let path = workspace.join("journal");
        let file = File::options()
            .create(true)
            .read(true)
            .append(true)
            .open(path)?;
        let mut starts = vec![ABSENT; points.len()];
        let mut cursor = Cursor::new(&file)?;
        let mut length = 0;
        loop {
            let point = match cursor.read::<Record>(length) {
                Ok((head, _)) => head.point,
                Err(error) if is_torn(&error) => break,
                Err(error) => return Err(error),
            };
            if points.contains(&point) && cursor.is_intact() {
                starts[point - points.start] = length;
                length = cursor.position;
            } else {
                break;
            }
        }
        cut_to(&file, length)?;
        Ok(Self {
            file,
            length,
            first_point: points.start,
            starts,
            flushed: Instant::now(),
        })
    }

    pub fn has(&self, point: usize) -> bool {
        self.starts[point - self.first_point] != ABSENT
    }

    pub fn finished(&self) -> usize {
        self.starts.iter().filter(|&&start| start != ABSENT).count()
    }

    pub fn append(&mut self, entry: &Entry) -> io::Result<()> {
        if let Err(error) = self.file.write_all(&entry.bytes) {
            // Another thread may yet find room, and its entry must not follow a torn one.
            self.file.set_len(self.length)?;
            return Err(error);
        }
        self.starts[entry.point - self.first_point] = self.length;
        self.length += entry.bytes.len() as u64;
        if self.flushed.elapsed() > FLUSH_INTERVAL {
            self.file.sync_data()?;
            self.flushed = Instant::now();
        }
        Ok(())
    }

    /// Writes the tables with their points in order, and sums up the points in `record`.
    pub fn assemble(self, draft: &mut Draft, record: &mut Record) -> io::Result<()> {
        let mut cursor = Cursor::new(&self.file)?;
        let mut outline = Outline::default();
        for &start in &self.starts {
            let (head, _) = cursor.read::<IgnoredAny>(start)?;
            for piece in &head.pieces {
                outline.include(&piece.table, &piece.columns);
            }
        }
        let mut joiner = outline.open(draft)?;
        for &start in &self.starts {
            let (head, mut lines) = cursor.read(start)?;
            for piece in &head.pieces {
                let own = (&mut lines).take(piece.bytes as u64);
                joiner.append(&piece.table, &piece.columns, piece.rows, own)?;
            }
            record.absorb(head.record);
        }
        record.rows = joiner.finish()?;
        Ok(())
    }
}

fn is_torn(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        io::ErrorKind::UnexpectedEof | io::ErrorKind::InvalidData
    )
}

/// Reads entries, quickly if they are nearly in order.
struct Cursor<'a> {
    reader: BufReader<&'a File>,
    position: u64,
    body: Vec<u8>,
    checksum: u64,
}

impl<'a> Cursor<'a> {
    fn new(mut file: &'a File) -> io::Result<Self> {
        file.rewind()?;
        let reader = BufReader::new(file);
        Ok(Self {
            reader,
            position: 0,
            body: Vec::new(),
            checksum: 0,
        })
    }

    /// The head and the CSV lines of the entry at `start`.
    fn read<R: DeserializeOwned>(&mut self, start: u64) -> io::Result<(Head<R>, &[u8])> {
        self.reader
            .seek_relative(start as i64 - self.position as i64)?;
        let mut frame = [[0; size_of::<u64>()]; 2];
        self.reader.read_exact(frame.as_flattened_mut())?;
        let [length, checksum] = frame.map(u64::from_le_bytes);
        self.body.clear();
        (&mut self.reader)
            .take(length)
            .read_to_end(&mut self.body)?;
        self.position = start + (FRAME + self.body.len()) as u64;
        self.checksum = checksum;
        let mut parts = self.body.splitn(2, |&byte| byte == b'\n');
        let head = serde_json::from_slice(parts.next().unwrap_or_default())?;
        Ok((head, parts.next().unwrap_or_default()))
    }

    /// Whether the entry last read is as it was written. Some journals have the slower `Digest` as their checksum.
    fn is_intact(&self) -> bool {
        u64::from(crc32fast::hash(&self.body)) == self.checksum
            || Digest::EMPTY.with(&self.body).0 == self.checksum
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_count_with_either_checksum_unless_they_are_damaged() {
        let workspace = tempfile::tempdir().unwrap();
        let tables = [Table::new("levels").with_reals("energy", [1.5])];
        let [plain, mut digested, mut damaged] = [0, 1, 2]
            .map(|point| Entry::new(point, &[], &[], &Record::default(), &tables).unwrap());
        let digest = Digest::EMPTY.with(&digested.bytes[FRAME..]).0;
        digested.bytes[FRAME / 2..FRAME].copy_from_slice(&digest.to_le_bytes());
        *damaged.bytes.last_mut().unwrap() ^= 1;
        let mut journal = Journal::open(workspace.path(), 0..3).unwrap();
        for entry in [plain, digested, damaged] {
            journal.append(&entry).unwrap();
        }
        let journal = Journal::open(workspace.path(), 0..3).unwrap();
        assert_eq!(
            [0, 1, 2].map(|point| journal.has(point)),
            [true, true, false]
        );
    }
}
