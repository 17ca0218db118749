//! What the columns of each result table mean. Everything that works on tables and depends on
//! their stage is declared here.

use super::Record;

struct Declaration {
    table: &'static str,
    /// The columns that say what a row is about.
    keys: &'static [&'static str],
    /// The columns that `error` is about.
    estimated: &'static [&'static str],
}

const ENERGY: &[&str] = &["energy", "energy_im"];
const COMPLEX: &[&str] = &["re", "im"];

#[rustfmt::skip]
const DECLARATIONS: &[Declaration] = &[
    Declaration { table: "eigenvalues", keys: &["state"], estimated: ENERGY },
    Declaration { table: "s-matrix", keys: &["energy"], estimated: COMPLEX },
    Declaration { table: "scattering", keys: &["energy"], estimated: &["eigenphase_sum"] },
    Declaration { table: "resonances", keys: &["state"], estimated: &["energy", "energy_im", "width"] },
    Declaration { table: "curves", keys: &["state"], estimated: ENERGY },
    Declaration { table: "evolution", keys: &["t"], estimated: &["norm", "survival"] },
    Declaration { table: "solution", keys: &["t"], estimated: &["u", "v"] },
];

const UNDECLARED: Declaration = Declaration {
    table: "",
    keys: &[],
    estimated: &[],
};

/// The meaning of the columns of one table of one run.
pub struct Layout<'a> {
    declared: &'static Declaration,
    swept: &'a [String],
}

impl<'a> Layout<'a> {
    pub fn of(table: &str, record: &'a Record) -> Self {
        let declared = DECLARATIONS.iter().find(|d| d.table == table);
        Self {
            declared: declared.unwrap_or(&UNDECLARED),
            swept: record.swept_names(),
        }
    }

    pub fn estimated(&self) -> &'static [&'static str] {
        self.declared.estimated
    }

    pub fn is_key(&self, column: &str) -> bool {
        self.swept.iter().any(|name| name == column)
            || self.declared.keys.contains(&self.own_name(column))
    }

    /// The heading of the stage's column `name`.
    pub fn column(&self, name: &str) -> String {
        beside_swept(name, self.swept)
    }

    /// The stage's name for the column with this heading.
    pub fn own_name<'b>(&self, column: &'b str) -> &'b str {
        let own = column.strip_prefix(PREFIX);
        own.filter(|own| self.swept.iter().any(|name| name == own))
            .unwrap_or(column)
    }
}

const PREFIX: &str = "result_";

/// The heading of a table's own column, which gives way to a swept name.
pub fn beside_swept(column: &str, swept: &[String]) -> String {
    let mut heading = column.to_owned();
    while swept.contains(&heading) {
        heading.insert_str(0, PREFIX);
    }
    heading
}
