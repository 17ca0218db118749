//! Runs a deck with its elements or its time step halved again and again.

use std::path::Path;

use serde_json::Value as Json;

use super::{Job, Muted, Options, Results};
use crate::deck::{Deck, Dimension, Error, FixedChoice, fixed_choices};
use crate::model::{Fault, Progress};
use crate::output::orders::{self, Series};
use crate::output::{Draft, Extras, Folder, Record};

/// The degree on a mesh that was found automatically. With the program's own degrees the first
/// halving would already end in rounding error.
const LOW_ORDER: usize = 2;

pub struct Study {
    pub record: Record,
    /// The keys that were refined.
    pub keys: Vec<String>,
    pub series: Vec<Series>,
}

/// Solves at `levels` resolutions, and writes convergence.csv into `out`.
pub fn converge(
    deck: &Deck,
    only: Option<Dimension>,
    levels: usize,
    out: &Path,
    progress: &dyn Progress,
) -> Result<Study, Error> {
    let plan = |deck: Deck| Job::plan(deck, Options::default());
    let mut deck = deck.clone();
    let job = plan(deck.clone())?;
    let mut record = job.record().clone();
    record.fingerprint.insert_str(0, "convergence of ");
    let folder = Folder::reserve(out, &record, false).map_err(Error::unplaced)?;
    let wanted = |record: &Record| -> Vec<FixedChoice> {
        let choices = fixed_choices(&record.deck).into_iter();
        choices
            .filter(|c| only.is_none_or(|only| c.dimension == only))
            .collect()
    };
    let mut choices = wanted(&record);
    if choices.is_empty() {
        if only == Some(Dimension::Time) || job.is_sweep() {
            return Err(deck.explain(nothing_fixed(only)));
        }
        let automatic = job.run_in_memory(&Muted(progress))?.record;
        if let Some(stage) = automatic
            .stages
            .iter()
            .find(|s| s.table.as_deref() == Some("solution"))
        {
            fix_cells(&mut deck, &stage.name, &stage.meshes, &record.deck)?;
        } else {
            fix_meshes(&mut deck, &automatic)?;
            record.notes.push(
                "the coarsest mesh is the automatic one at a low degree; `mesh.order` sets it"
                    .to_owned(),
            );
        }
        record.deck = plan(deck.clone())?.record().deck.clone();
        choices = wanted(&record);
    }
    if choices.is_empty() {
        return Err(deck.explain(nothing_fixed(only)));
    }

    let mut runs = Vec::new();
    for level in 0..levels {
        progress.begin(&format!("run {} of {levels}", level + 1), 0);
        let mut refined = deck.clone();
        for choice in &choices {
            refined.set(&choice.key, &choice.refined(1 << level))?;
        }
        runs.push(plan(refined)?.run_in_memory(&Muted(progress))?);
    }
    let series = series(&runs);
    record.seconds = runs.iter().map(|run| run.record.seconds).sum();
    record.sweep = None;
    if let Some(finest) = runs.pop() {
        record.warnings = finest.record.sweep.map_or(Vec::new(), |s| s.tally.failures);
    }
    let write = |mut draft: Draft| {
        draft.add_table(&orders::table(&series))?;
        draft.commit(&mut record, Extras::default())
    };
    Draft::begin(&folder)
        .and_then(write)
        .map_err(Error::unplaced)?;
    let keys = choices.into_iter().map(|choice| choice.key).collect();
    Ok(Study {
        record,
        keys,
        series,
    })
}

/// Makes a deck for a difference scheme start up to three halvings short of its automatic grid.
fn fix_cells(deck: &mut Deck, stage: &str, meshes: &Json, resolved: &Json) -> Result<(), Error> {
    let axes = resolved["axis"].as_object().map_or(0, |axes| axes.len());
    let count = |index: usize| {
        resolved["axis"].get(meshes[index]["axis"].as_str()?)?;
        Some(meshes[index]["orders"].as_array()?.len())
    };
    let Some(mut cells) = (0..axes).map(count).collect::<Option<Vec<_>>>() else {
        let help = format!(
            "give the coarsest, such as --set {stage}.cells=10; an exact scheme has no order"
        );
        let message = "the deck fixes no grid that could be halved";
        return Err(deck.explain(Fault::bad_input(stage, message, help)));
    };
    for _ in 0..3 {
        if cells.iter().all(|&count| count % 2 == 0 && count >= 20) {
            cells.iter_mut().for_each(|count| *count /= 2);
        }
    }
    deck.set(&format!("{stage}.cells"), &Json::from(cells).to_string())
}

/// Makes the deck state the meshes that a run of it found.
fn fix_meshes(deck: &mut Deck, record: &Record) -> Result<(), Error> {
    let meshes = record.stages.iter().filter_map(|s| s.meshes.as_array());
    for mesh in meshes.flatten() {
        let Some(axis) = mesh["axis"]
            .as_str()
            .filter(|a| record.deck["axis"][a].is_object())
        else {
            continue;
        };
        // An automatic mesh may stop inside a wall, short of a finite end.
        let nodes = mesh["nodes"].as_array().map_or(&[][..], Vec::as_slice);
        for (end, node) in [nodes.first(), nodes.last()].into_iter().enumerate() {
            let is_infinite = record.deck["axis"][axis]["range"][end]
                .to_string()
                .contains("inf\"");
            if let Some(node) = node.filter(|_| !is_infinite) {
                deck.set(&format!("axis.{axis}.range.{}", end + 1), &node.to_string())?;
            }
        }
        deck.set("output", "{ wavefunctions = false }")?;
        let stated = &record.deck["axis"][axis]["mesh"];
        let number = |value: &Json| value.as_u64().map(|number| number as usize);
        let least = number(&stated["smoothness"]).map_or(0, |k| 2 * k + 1);
        let order = number(&stated["order"]).unwrap_or(LOW_ORDER.max(least));
        // On one axis, elements of the lower degree are made as much shorter.
        let is_alone = record.deck["axis"]
            .as_object()
            .is_some_and(|axes| axes.len() == 1);
        let split = |own: &Json| {
            number(own)
                .filter(|_| is_alone)
                .map_or(1, |own| own.div_ceil(order))
        };
        let elements: Json = mesh["orders"]
            .as_array()
            .into_iter()
            .flatten()
            .map(split)
            .collect();
        for (key, value) in [
            ("points", &mesh["nodes"]),
            ("elements", &elements),
            ("order", &order.into()),
        ] {
            deck.set(&format!("axis.{axis}.mesh.{key}"), &value.to_string())?;
        }
    }
    Ok(())
}

fn nothing_fixed(only: Option<Dimension>) -> Fault {
    let (what, help) = match only {
        Some(Dimension::Time) => (
            "time step",
            "give the longest, such as --set evolution.step=0.1",
        ),
        _ => (
            "mesh",
            "give the coarsest, such as `mesh = { points = [0, 10], elements = 10, order = 2 }`, or `cells = 10` for a difference scheme",
        ),
    };
    Fault::bad_input(
        "",
        format!("the deck fixes no {what} that could be halved"),
        help,
    )
}

fn series(runs: &[Results]) -> Vec<Series> {
    let main = runs[0]
        .record
        .stages
        .iter()
        .filter_map(|s| s.table.as_deref());
    let of_table = |name| {
        let levels = runs.iter().map(|run| Some((run.table(name)?, &run.record)));
        Some(orders::series(&levels.collect::<Option<Vec<_>>>()?))
    };
    main.filter_map(of_table).flatten().collect()
}
