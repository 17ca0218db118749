//! Joins pieces of tables end to end. A piece may lack columns that others have, as a real point
//! of a sweep lacks `energy_im`.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufWriter, Read, Write};

use super::{Draft, csv};

/// The tables and columns that some piece has.
#[derive(Default)]
pub struct Outline {
    tables: Vec<(String, Vec<String>)>,
}

impl Outline {
    pub fn include(&mut self, table: &str, columns: &[String]) {
        let Some((_, all)) = self.tables.iter_mut().find(|(name, _)| name == table) else {
            return self.tables.push((table.to_owned(), columns.to_vec()));
        };
        // A new column follows the one that it follows in the piece.
        let mut place = 0;
        for column in columns {
            match all.iter().position(|known| known == column) {
                Some(known) => place = known,
                None => all.insert(place, column.clone()),
            }
            place += 1;
        }
    }

    /// Starts the files.
    pub fn open(self, draft: &mut Draft) -> io::Result<Joiner> {
        let mut tables = BTreeMap::new();
        for (name, columns) in self.tables {
            let mut file = draft.create(&format!("{name}.csv"))?;
            csv::write_header(columns.iter().map(String::as_str), &mut file)?;
            tables.insert(
                name,
                Joined {
                    columns,
                    file,
                    rows: 0,
                },
            );
        }
        Ok(Joiner { tables })
    }
}

pub struct Joiner {
    tables: BTreeMap<String, Joined>,
}

struct Joined {
    columns: Vec<String>,
    file: BufWriter<File>,
    rows: usize,
}

impl Joiner {
    /// Appends `rows` lines of CSV with these `columns`, which the outline has included.
    pub fn append(
        &mut self,
        table: &str,
        columns: &[String],
        rows: usize,
        mut lines: impl Read,
    ) -> io::Result<()> {
        let joined = self.tables.get_mut(table).expect("the outline has it");
        joined.rows += rows;
        if joined.columns == columns {
            // Plain `io::copy` would flush the file for every piece.
            return io::copy(&mut lines, &mut joined.file as &mut dyn Write).map(drop);
        }
        let find = |name: &str| columns.iter().position(|column| column == name);
        let sources: Vec<_> = (joined.columns.iter())
            .map(|name| {
                let is_zero = name.strip_suffix("_im").and_then(find).is_some();
                find(name).ok_or(if is_zero { "0.0" } else { "" })
            })
            .collect();
        let mut writer = ::csv::Writer::from_writer(&mut joined.file);
        let mut reader = ::csv::ReaderBuilder::new()
            .has_headers(false)
            .from_reader(lines);
        for row in reader.records() {
            let row = row?;
            let cell = |index| row.get(index).unwrap_or("");
            writer.write_record(sources.iter().map(|s| s.map_or_else(|filler| filler, cell)))?;
        }
        writer.flush()
    }

    /// Completes the files, and gives the number of rows of each table.
    pub fn finish(self) -> io::Result<BTreeMap<String, usize>> {
        let finish = |(name, mut joined): (String, Joined)| {
            joined.file.flush()?;
            Ok((name, joined.rows))
        };
        self.tables.into_iter().map(finish).collect()
    }
}
