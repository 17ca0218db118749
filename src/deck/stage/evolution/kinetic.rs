//! `[kinetic]`: transport and Fokker–Planck equations, which advance as an evolution does.

use std::sync::Arc;

use crate::deck::matrix::Setting;
use crate::deck::node::{Node, Value};
use crate::deck::reader::Reader;
use crate::deck::{Stage, axis};
use crate::model::{Evolution, Fault, Multivariate, Parabola, Space, State, Transport};

pub const KEYS: &[&str] = &[
    "drift",
    "diffusion",
    "loss",
    "initial",
    "times",
    "start",
    "exact",
    "step",
    "breaks",
    "probes",
    "cuts",
    "effort",
];
pub const COLUMNS: &[&str] = &["t", "mass", "mass_error", "error", "exact_error"];
pub const EQUATION: &str = "∂f/∂t + ∇·(drift·f) = ∇·(diffusion·∇f) − loss·f";

/// Refuses the parts of a deck that belong to Schrödinger's equation.
pub fn check_deck(reader: &Reader) -> Result<(), Fault> {
    let root = reader.root;
    let Some(table) = root.get("kinetic") else {
        return Ok(());
    };
    if !matches!(table.value, Value::Table(_)) {
        let help = "ħ²/2m is `kinetic` in [axis.NAME]";
        return Err(table.key_fault("at the top of a deck, [kinetic] is a stage", help));
    }
    let others = Stage::NAMES.iter().filter(|&&name| name != "kinetic");
    let mut others = others.chain(&["equation", "reduction", "region"]);
    if let Some(other) = others.find_map(|name| root.get(name)) {
        return Err(other.key_fault(
            format!("a deck with [kinetic] cannot have [{}]", other.key),
            format!("[kinetic] solves {EQUATION} on the deck's axes"),
        ));
    }
    let named = |table: &str| root.get(table)?.get("f");
    if let Some(node) = (["parameters", "functions", "axis"].into_iter()).find_map(named) {
        let message = "[kinetic] needs `f` for the distribution";
        return Err(node.key_fault(message, "give this another name"));
    }
    for axis in axis::tables(reader)? {
        axis.check_keys(&["range", "left", "right", "mesh"])?;
        let mut ends = ["left", "right"].iter().filter_map(|side| axis.get(side));
        if let Some(end) = ends.find(|end| end.as_text() != Some("periodic")) {
            return Err(end.fault(
                "[kinetic] has no condition at an end but \"periodic\"",
                "leave it out, and take a range that f does not reach, such as [-inf, inf]",
            ));
        }
    }
    Ok(())
}

pub fn check_initial(table: &Node, evolution: &Evolution) -> Result<(), Fault> {
    let is_real = matches!(&evolution.initial, Some(State::Given(wave))
        if wave.spatial().is_some_and(|function| !function.is_complex()));
    match table.get("initial").filter(|_| !is_real) {
        Some(node) => Err(node.fault(
            "`initial` must be a real formula",
            "write it like \"exp(-x^2/2)\"",
        )),
        None => Ok(()),
    }
}

/// A coefficient, which must be a polynomial of this degree at most in the axes.
fn coefficient(setting: &Setting, node: &Node, degree: usize) -> Result<Parabola, Fault> {
    let function: Arc<dyn Multivariate> =
        Arc::new(setting.at_start(setting.timed().number(node)?)?);
    Parabola::of(&function, setting.axes, degree).ok_or_else(|| {
        let rule = [
            "`diffusion` cannot depend on the axes",
            "`drift` must be linear in the axes",
            "`loss` must be a polynomial of degree 2 at most in the axes",
        ];
        let help = "only then is the splitting exact; any course in the time `t` is allowed";
        node.fault(rule[degree], help)
    })
}

/// `{ v = 1 }` or `[0, 1]`: the entries with the numbers of their axes.
fn by_axis<'a>(node: &'a Node, space: &Space) -> Result<Vec<(usize, &'a Node)>, Fault> {
    let names: Vec<&str> = space.variables.iter().map(String::as_str).collect();
    if let Value::Table(_) = node.value {
        node.check_keys(&names)?;
        let entry = |(axis, name): (usize, &&str)| Some((axis, node.get(name)?));
        return Ok(names.iter().enumerate().filter_map(entry).collect());
    }
    match node.one_or_more() {
        items if items.len() == names.len() => Ok(items.iter().enumerate().collect()),
        _ => Err(node.fault(
            format!("`{}` needs an entry for each axis", node.key),
            format!("name the axes, like `{{ {} = 1 }}`", names.join(" = 1, ")),
        )),
    }
}

/// One number for all axes, one for each, or a matrix.
fn diffusion<'a>(node: &'a Node, space: &Space) -> Result<Vec<([usize; 2], &'a Node)>, Fault> {
    let is_lone = |node: &Node| node.items().is_none() && !matches!(node.value, Value::Table(_));
    if is_lone(node) {
        return Ok((0..space.axes.len()).map(|j| ([j, j], node)).collect());
    }
    let mut entries = Vec::new();
    for (j, row) in by_axis(node, space)? {
        match is_lone(row) {
            true => entries.push(([j, j], row)),
            false => entries.extend(by_axis(row, space)?.into_iter().map(|(k, e)| ([j, k], e))),
        }
    }
    Ok(entries)
}

pub fn read(reader: &Reader, table: &Node, space: &Space) -> Result<Transport, Fault> {
    let setting = &Setting::of(reader, space);
    let drift = (table.get("drift")).map_or(Ok(Vec::new()), |node| by_axis(node, space))?;
    let spread = (table.get("diffusion")).map_or(Ok(Vec::new()), |node| diffusion(node, space))?;
    let mut with_f = setting.timed();
    with_f.variables.push("f".to_owned());
    let observables = reader.root.get("observables");
    let observables = observables.map_or(Ok(&[][..]), Node::named_entries)?;
    let probes = table.get("probes").map_or(&[][..], Node::entries);
    let mut taken: Vec<String> = COLUMNS.iter().map(|&name| name.to_owned()).collect();
    for node in observables.iter().chain(probes) {
        let columns = [node.key.clone(), format!("{}_error", node.key)];
        if let Some(column) = columns.iter().find(|column| taken.contains(column)) {
            let message = format!("the results have a column `{column}` already");
            return Err(node.key_fault(message, "give this another name"));
        }
        taken.extend(columns);
    }
    Ok(Transport {
        drift: (drift.into_iter())
            .map(|(axis, node)| Ok((axis, coefficient(setting, node, 1)?)))
            .collect::<Result<_, Fault>>()?,
        diffusion: (spread.into_iter())
            .map(|(place, node)| Ok((place, coefficient(setting, node, 0)?)))
            .collect::<Result<_, Fault>>()?,
        loss: (table.get("loss").map(|node| coefficient(setting, node, 2))).transpose()?,
        integrands: (observables.iter())
            .map(|node| Ok((node.key.clone(), with_f.number(node)?)))
            .collect::<Result<_, Fault>>()?,
    })
}
