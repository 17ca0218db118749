//! A table as CSV: one header line, and numbers that read back exactly.

use std::io::{self, Write};

use crate::model::{Cells, Table};

pub fn write(table: &Table, file: impl Write) -> io::Result<()> {
    let mut writer = csv::WriterBuilder::new()
        .buffer_capacity(1 << 16)
        .from_writer(file);
    writer.write_record(table.columns().iter().map(|column| column.name()))?;
    let (mut integer, mut real) = (itoa::Buffer::new(), zmij::Buffer::new());
    let mut record = csv::ByteRecord::new();
    for row in 0..table.rows() {
        record.clear();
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
