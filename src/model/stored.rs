//! How tables are stored in a journal.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Cells, Table};

#[derive(Serialize, Deserialize)]
#[serde(remote = "Cells")]
enum StoredCells {
    Integers(Vec<i64>),
    Reals(Vec<f64>),
    Text(Vec<String>),
}

/// For `#[serde(with = "tables")]`.
pub mod tables {
    use super::*;

    #[derive(Serialize)]
    struct Borrowed<'a>(&'a str, #[serde(with = "StoredCells")] &'a Cells);

    #[derive(Deserialize)]
    struct Owned(String, #[serde(with = "StoredCells")] Cells);

    pub fn serialize<S: Serializer>(tables: &[Table], to: S) -> Result<S::Ok, S::Error> {
        to.collect_seq(tables.iter().map(|table| {
            let columns = table.columns().iter();
            let columns = columns.map(|column| Borrowed(column.name(), column.cells()));
            (table.name(), columns.collect::<Vec<_>>())
        }))
    }

    pub fn deserialize<'a, D: Deserializer<'a>>(from: D) -> Result<Vec<Table>, D::Error> {
        let table = |(name, columns): (String, Vec<Owned>)| {
            let add = |table: Table, Owned(name, cells)| table.with(&name, cells);
            columns.into_iter().fold(Table::new(&name), add)
        };
        Ok(Vec::deserialize(from)?.into_iter().map(table).collect())
    }
}
