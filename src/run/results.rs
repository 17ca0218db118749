//! What a run of a deck found.

use crate::deck::FORMAT;
use crate::model::{Outcome, Table};
use crate::output::{Record, StageRecord};

/// The tables of a run, with its warnings.
#[derive(Clone, Debug)]
pub struct Results {
    pub(crate) source: String,
    pub(crate) title: Option<String>,
    pub(crate) deck: serde_json::Value,
    pub(crate) tolerance: f64,
    pub(crate) stages: Vec<StageResult>,
    pub(crate) deck_warnings: Vec<String>,
    pub(crate) seconds: f64,
}

#[derive(Clone, Debug)]
pub struct StageResult {
    pub name: &'static str,
    pub outcome: Outcome,
    /// The columns of the main table that its `error` column is about.
    pub estimated: &'static [&'static str],
    pub seconds: f64,
}

impl Results {
    pub fn tables(&self) -> impl Iterator<Item = &Table> {
        self.outcomes().flat_map(|outcome| &outcome.tables)
    }

    /// The table that the command line writes to `<name>.csv`.
    pub fn table(&self, name: &str) -> Option<&Table> {
        self.tables().find(|table| table.name() == name)
    }

    pub fn warnings(&self) -> impl Iterator<Item = &str> {
        let warnings = self.outcomes().flat_map(|outcome| &outcome.warnings);
        self.deck_warnings
            .iter()
            .chain(warnings)
            .map(String::as_str)
    }

    /// Whether an automatic mesh or step fell short of the tolerance. A warning says where.
    pub fn missed_tolerance(&self) -> bool {
        self.outcomes().any(|outcome| outcome.missed_tolerance)
    }

    pub(crate) fn notes(&self) -> impl Iterator<Item = &str> {
        let notes = self.outcomes().flat_map(|outcome| &outcome.notes);
        notes.map(String::as_str)
    }

    pub(crate) fn record(&self, threads: usize) -> Record<'_> {
        let stages = self.stages.iter().map(|stage| StageRecord {
            name: stage.name,
            seconds: stage.seconds,
            meshes: &stage.outcome.meshes,
        });
        Record {
            version: env!("CARGO_PKG_VERSION"),
            format: FORMAT,
            title: self.title.as_deref(),
            source: &self.source,
            deck: &self.deck,
            tolerance: self.tolerance,
            missed_tolerance: self.missed_tolerance(),
            warnings: self.warnings().collect(),
            notes: self.notes().collect(),
            stages: stages.collect(),
            threads,
            seconds: self.seconds,
        }
    }

    fn outcomes(&self) -> impl Iterator<Item = &Outcome> {
        self.stages.iter().map(|stage| &stage.outcome)
    }
}
