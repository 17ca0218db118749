//! run.json: what was run, on which meshes, and how it went.

use serde::Serialize;
use serde_json::Value;

use crate::model::MeshRecord;

#[derive(Serialize)]
pub struct Record<'a> {
    /// Of the program.
    pub version: &'a str,
    /// Of the deck and the result files.
    pub format: usize,
    pub title: Option<&'a str>,
    /// The deck's path as it was given.
    pub source: &'a str,
    /// The deck with its overrides applied and its parameters evaluated.
    pub deck: &'a Value,
    pub tolerance: f64,
    pub missed_tolerance: bool,
    pub warnings: Vec<&'a str>,
    pub notes: Vec<&'a str>,
    pub stages: Vec<StageRecord<'a>>,
    pub threads: usize,
    pub seconds: f64,
}

#[derive(Serialize)]
pub struct StageRecord<'a> {
    pub name: &'a str,
    pub seconds: f64,
    pub meshes: &'a [MeshRecord],
}
