//! Plots of a run's tables as SVG, and report.html, which holds them all.
//!
//! Results are drawn from the CSV files, so a run and a merge of shards give the same bytes.

mod axis;
mod chart;
mod curves;
mod data;
mod fields;
mod inputs;
mod levels;
mod map;
mod report;
mod svg;

use std::io;
use std::path::Path;

use super::{Record, csv};
use crate::model::Problem;
use data::Data;

pub const REPORT: &str = "report.html";

struct Figure {
    /// The file's name without `.svg`.
    name: String,
    /// Says what is shown, and what is left out.
    caption: String,
    svg: String,
}

/// What a figure needs to know of the run.
struct Setting<'a> {
    record: &'a Record,
    title: &'a str,
    /// Gives the potential. Known only for a single run on one axis.
    problem: Option<&'a Problem>,
}

/// Whether the deck wants plots. A shard leaves them to the merge.
pub fn are_wanted(record: &Record) -> bool {
    record.shard().is_none() && record.deck.json()["output"]["plots"] != false
}

/// The names and contents of the files that show the record's tables, which are in `folder`.
pub fn draw(
    folder: &Path,
    record: &Record,
    problem: Option<&Problem>,
) -> io::Result<Vec<(String, String)>> {
    let stem = Path::new(&record.source).file_stem().unwrap_or_default();
    let stem = stem.to_string_lossy();
    let setting = Setting {
        record,
        title: record.title.as_deref().unwrap_or(&stem),
        problem,
    };
    let (mut tables, mut previews) = (Vec::new(), Vec::new());
    for table in record.tables() {
        let is_main = record.main_tables().any(|main| main == table);
        let is_field = fields::is_field(table);
        let is_drawn = curves::has_recipe(table) || is_field && record.sweep.is_none();
        let path = folder.join(format!("{table}.csv"));
        if is_drawn {
            tables.push(Data::read(&path, record)?);
        }
        if is_main && !is_field || table == "failures" {
            previews.push(csv::read(&path, report::ROWS)?);
        }
    }

    let mut figures = levels::figures(&tables, &setting);
    for data in &tables {
        figures.extend(match fields::is_field(&data.table) {
            true => fields::figures(data, &setting),
            false => curves::figures(data, &setting),
        });
    }
    figures.extend(inputs::figures(&setting));
    let page = report::page(&setting, &figures, &previews);
    let files = figures.into_iter().map(|f| (f.name + ".svg", f.svg));
    Ok(files.chain([(REPORT.to_owned(), page)]).collect())
}
