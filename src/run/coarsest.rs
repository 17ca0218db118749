//! Turns the meshes that a run found into the coarsest ones of a study of convergence.

use serde_json::Value as Json;

use crate::deck::{Deck, Error};
use crate::model::Fault;
use crate::output::Record;

/// The degree on a mesh that was found automatically. With the program's own degrees the first
/// halving would already end in rounding error.
const LOW_ORDER: usize = 2;

/// Makes a deck for a difference scheme start up to three halvings short of its automatic grid.
pub fn fix_cells(
    deck: &mut Deck,
    stage: &str,
    meshes: &Json,
    resolved: &Json,
) -> Result<(), Error> {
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
pub fn fix_meshes(deck: &mut Deck, record: &Record) -> Result<(), Error> {
    let resolved = record.deck.json();
    let meshes = record.stages.iter().filter_map(|s| s.meshes.as_array());
    for mesh in meshes.flatten() {
        let Some(axis) = mesh["axis"]
            .as_str()
            .filter(|a| resolved["axis"][a].is_object())
        else {
            continue;
        };
        // An automatic mesh may stop inside a wall, short of a finite end.
        let nodes = mesh["nodes"].as_array().map_or(&[][..], Vec::as_slice);
        for (end, node) in [nodes.first(), nodes.last()].into_iter().enumerate() {
            let is_infinite = resolved["axis"][axis]["range"][end]
                .to_string()
                .contains("inf\"");
            if let Some(node) = node.filter(|_| !is_infinite) {
                deck.set(&format!("axis.{axis}.range.{}", end + 1), &node.to_string())?;
            }
        }
        deck.set("output", "{ wavefunctions = false }")?;
        let stated = &resolved["axis"][axis]["mesh"];
        let number = |value: &Json| value.as_u64().map(|number| number as usize);
        let least = number(&stated["smoothness"]).map_or(0, |k| 2 * k + 1);
        let order = number(&stated["order"]).unwrap_or(LOW_ORDER.max(least));
        // On one axis, elements of the lower degree are made as much shorter.
        let is_alone = resolved["axis"]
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
