//! A table as CSV: one header line, and numbers that read back exactly.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use csv::ByteRecord;

use crate::model::{Cells, Table};

pub fn write(table: &Table, mut file: impl Write) -> io::Result<()> {
    write_header(table.columns().iter().map(|c| c.name()), &mut file)?;
    write_rows(&[], table, file)
}

pub fn write_header<'a>(names: impl Iterator<Item = &'a str>, file: impl Write) -> io::Result<()> {
    let mut writer = csv::Writer::from_writer(file);
    writer.write_record(names)?;
    writer.flush()
}

/// Writes the rows alone, each after the cells `leading`.
pub fn write_rows(leading: &[String], table: &Table, file: impl Write) -> io::Result<()> {
    let capacity = (24 * table.rows() * table.columns().len()).clamp(1 << 8, 1 << 16);
    let mut writer = csv::WriterBuilder::new()
        .buffer_capacity(capacity)
        .from_writer(file);
    let (mut integer, mut real) = (itoa::Buffer::new(), zmij::Buffer::new());
    let mut record = ByteRecord::from(leading);
    for row in 0..table.rows() {
        record.truncate(leading.len());
        for column in table.columns() {
            let cell = match column.cells() {
                Cells::Integers(values) => integer.format(values[row]),
                Cells::Reals(values) if values[row].is_nan() => "",
                Cells::Reals(values) => real.format(values[row]),
                Cells::Text(values) => &values[row],
            };
            record.push_field(cell.as_bytes());
        }
        writer.write_byte_record(&record)?;
    }
    writer.flush()
}

/// A table's file, with the names of its columns.
pub fn open(path: &Path) -> io::Result<(csv::Reader<File>, Vec<String>)> {
    let mut reader = csv::Reader::from_path(path)?;
    let names = reader.headers()?.iter().map(str::to_owned).collect();
    Ok((reader, names))
}

/// Reads up to `most_rows` of a table. A column has the narrowest type that holds its cells.
pub fn read(path: &Path, most_rows: usize) -> io::Result<Table> {
    let (mut reader, names) = open(path)?;
    let rows: Vec<_> = reader.records().take(most_rows).collect::<Result<_, _>>()?;
    let mut table = Table::new(&path.file_stem().unwrap_or_default().to_string_lossy());
    for (index, name) in names.iter().enumerate() {
        let cells = || rows.iter().map(|row| &row[index]);
        let integers = cells().map(|cell| cell.parse().ok()).collect::<Option<_>>();
        let reals = || cells().map(real).collect::<Option<_>>().map(Cells::Reals);
        let text = || Cells::Text(cells().map(str::to_owned).collect());
        let integers = integers.filter(|_| !rows.is_empty()).map(Cells::Integers);
        table = table.with(name, integers.or_else(reals).unwrap_or_else(text));
    }
    Ok(table)
}

/// The number in a cell; NaN for an empty one.
pub fn real(cell: &str) -> Option<f64> {
    match cell {
        "" => Some(f64::NAN),
        _ => cell.parse().ok(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_and_text_read_back_exactly() {
        let values = [0.1 + 0.2, -5e-324, f64::MAX, 1e22, f64::NEG_INFINITY];
        let names = ["plain", "a, b", "say \"x\"", "two\nlines", " ⟨r²⟩ "];
        let table = Table::new("test")
            .with_text("name, quoted", names)
            .with_reals("value", values)
            .with_reals("absent", [f64::NAN; 5]);
        let mut bytes = Vec::new();
        write(&table, &mut bytes).unwrap();

        let mut reader = csv::Reader::from_reader(bytes.as_slice());
        assert_eq!(&reader.headers().unwrap()[0], "name, quoted");
        let rows: Vec<_> = reader.records().map(Result::unwrap).collect();
        assert_eq!(rows.len(), values.len());
        for ((row, name), value) in rows.iter().zip(names).zip(values) {
            assert_eq!((&row[0], row[1].parse(), &row[2]), (name, Ok(value), ""));
        }
    }
}
