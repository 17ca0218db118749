//! `[evolution]`: the initial state, the times, and what to report.

mod dipole;
mod file;
pub(in crate::deck) mod kinetic;
mod reduced;
pub(in crate::deck) mod several;
mod waves;

use std::sync::Arc;

use crate::deck::matrix::{Frame, Setting, Timed};
use crate::deck::node::{Node, Value};
use crate::deck::reader::{Reader, agree, show};
use crate::deck::{Stage, axis, ends, equation};
use crate::model::{
    Absorber, Evolution, Fault, Kicks, Projector, Reduction, Role, Side, Source, Space, State,
};
use reduced::Across;
use waves::Waves;

const KEYS: &[&str] = &[
    "initial",
    "normalize",
    "times",
    "start",
    "hbar",
    "source",
    "kicks",
    "projections",
    "exact",
    "method",
    "order",
    "step",
    "breaks",
    "flux",
    "spectrum",
    "continuum",
    "dipole",
    "harmonics",
    "runge",
    "effort",
];
pub const COLUMNS: &[&str] = &[
    "t",
    "norm",
    "energy",
    "survival",
    "error",
    "exact_error",
    "autocorrelation_re",
    "autocorrelation_im",
];
/// Gauss collocation is Padé's approximant for a constant Hamiltonian, sums the Magnus series for
/// any other, and at order 2 is the scheme of Crank and Nicolson.
const METHODS: &[&str] = &["auto", "gauss", "pade", "magnus", "crank-nicolson"];
const HIGHEST_ORDER: usize = 40;
const MOST_STEPS: f64 = 1e9;
const MOST_KICKS: usize = 10_000_000;

/// The table of the stage that runs in time, if the deck has one.
pub fn timed_stage(root: &Node) -> Option<&Node> {
    root.get("evolution").or(root.get("kinetic"))
}

/// In a deck that evolves, `t` is time, and no other stage may meet an equation that uses it.
pub fn check_time(reader: &Reader) -> Result<(), Fault> {
    let root = reader.root;
    let Some(stage) = timed_stage(root).map(|table| table.key.as_str()) else {
        return Ok(());
    };
    let named = |table: &str| root.get(table)?.get("t");
    if let Some(node) = ["parameters", "functions", "axis"]
        .into_iter()
        .find_map(named)
    {
        let message = format!("[{stage}] needs `t` for time");
        return Err(node.key_fault(message, "give this another name"));
    }
    let others = Stage::NAMES.iter().filter(|&&name| name != stage);
    let Some(other) = others.filter_map(|name| root.get(name)).next() else {
        return Ok(());
    };
    let mut tables = ["equation", "observables"]
        .into_iter()
        .filter_map(|key| root.get(key));
    match tables.find(|table| Timed::is_needed(reader, table)) {
        Some(table) => Err(other.key_fault(
            format!("[{}] cannot be solved, because [{}] depends on the time `t`", other.key, table.key),
            "move this stage to a deck of its own; `{ state = 1 }` gives [evolution] an eigenstate at the start",
        )),
        None => Ok(()),
    }
}

/// With a reduction but no `projector`, the formulas are only checked.
pub fn read(
    reader: &Reader,
    table: &Node,
    space: Option<&Space>,
    reduction: Option<&Reduction>,
    projector: Option<&dyn Projector>,
) -> Result<Evolution, Fault> {
    let is_kinetic = table.key == "kinetic";
    table.check_keys(&match is_kinetic {
        true => kinetic::KEYS.to_vec(),
        false => [KEYS, several::KEYS].concat(),
    })?;
    let space = space.filter(|_| reduction.is_none());
    if let Some(node) = several::KEYS.iter().find_map(|key| table.get(key))
        && space.is_none()
    {
        return Err(node.key_fault(
            format!("`{}` needs several axes and no [reduction]", node.key),
            "`points` under [output] gives Ψ at chosen points",
        ));
    }
    let across = reduction.map(|reduction| Across::new(reader, table, reduction, projector));
    let across = across.transpose()?;
    let (axis_table, channels) = match (axis::tables(reader)?, &across, space) {
        (_, _, Some(space)) => (None, space.components),
        (tables, Some(across), _) => (Some(&tables[across.reduction.remaining]), across.channels),
        (tables, None, None) => (Some(&tables[0]), equation::channels(reader, &tables[0])?),
    };
    let first_axis = match space {
        Some(space) => space.section(0, &space.inner_point(0)?)?.axis,
        None => axis::read(reader, axis_table.unwrap_or(table), channels)?,
    };
    let frame = &Frame::new(&first_axis, channels);
    let waves = &Waves {
        reader,
        frame,
        across,
        whole: space.map(|space| Setting::of(reader, space)),
    };

    let flag = |key| table.get(key).map_or(Ok(false), Node::flag);
    let list = |key| {
        table
            .get(key)
            .map_or(Ok(Vec::new()), |node| reader.values(node))
    };
    let optional = |key| {
        table
            .get(key)
            .map(|node| positive(reader, node))
            .transpose()
    };
    let start = table
        .get("start")
        .map_or(Ok(0.0), |node| reader.real(node))?;
    let times = times(
        reader,
        table.require("times", "{ from = 0, to = 10, count = 101 }")?,
        start,
    )?;
    let span = [start, times[times.len() - 1]];
    let sources = table
        .get("source")
        .map_or(Ok(Vec::new()), |node| sources(waves, node))?;
    let initial = match table.get("initial") {
        None if !sources.is_empty() => None,
        _ => Some(waves.state(table.require("initial", "\"exp(-x^2/2)\"")?, Role::Initial)?),
    };
    let step = optional("step")?;
    if let (Some(step), Some(node)) = (step, table.get("step"))
        && (span[1] - span[0]) / step > MOST_STEPS
    {
        let message = format!("this `step` takes more than {MOST_STEPS:e} steps to the last time");
        return Err(node.fault(message, "take a longer one, or leave it out"));
    }
    if let Some(node) = table.get("spectrum").filter(|_| span[0] == span[1]) {
        return Err(node.key_fault(
            "a spectrum needs a run of some length",
            "give later `times`",
        ));
    }
    let kicks = table.get("kicks").map_or(&[][..], Node::one_or_more).iter();
    let exact = table
        .get("exact")
        .map(|node| waves.formulas(node, Role::Reference));
    let several = space.map(|space| several::read(reader, table, space));
    let mut evolution = Evolution {
        needs_elements: reader.root.get("reduction").is_some()
            || (table.get("method")).is_some_and(|method| method.as_text() != Some("auto")),
        dipole: None,
        several: several.transpose()?,
        initial,
        normalize: flag("normalize")?,
        start,
        times,
        hbar: optional("hbar")?.unwrap_or(1.0),
        sources,
        kicks: kicks
            .map(|node| kicks_of(waves, node, span))
            .collect::<Result<_, _>>()?,
        projections: projections(waves, table)?,
        exact: exact.transpose()?,
        order: order(reader, table, space.is_some())?,
        step,
        breaks: list("breaks")?,
        absorbers: axis_table.map_or(Ok([None; 2]), |axis| {
            ends::absorbers(reader, axis, frame.range)
        })?,
        gates: table
            .get("flux")
            .map_or(Ok(Vec::new()), |node| gates(reader, frame, node))?,
        spectrum: list("spectrum")?,
        continuum: list("continuum")?,
        runge: flag("runge")?,
        effort: optional("effort")?.unwrap_or(1.0),
    };
    if let Some(node) = table
        .get("runge")
        .filter(|_| evolution.runge && step.is_none())
    {
        return Err(node.key_fault("`runge` needs a `step` to halve", "add one, and an `order`"));
    }
    if is_kinetic {
        kinetic::check_initial(table, &evolution)?;
        return Ok(evolution);
    }
    let space = space.or(reduction.map(|reduction| &reduction.space));
    dipole::add(reader, table, space, projector, &mut evolution)?;
    check_columns(reader, table, &evolution, channels)?;
    Ok(evolution)
}

fn positive(reader: &Reader, node: &Node) -> Result<f64, Fault> {
    match reader.real(node)? {
        value if value > 0.0 => Ok(value),
        value => Err(node.fault(
            format!("`{}` cannot be {}", node.key, show(value)),
            "give a positive number",
        )),
    }
}

fn times(reader: &Reader, node: &Node, start: f64) -> Result<Vec<f64>, Fault> {
    let mut times = reader.values(node)?;
    let item = |index: usize| node.items().map_or(node, |items| &items[index]);
    if let Some(k) = times.windows(2).position(|pair| pair[1] < pair[0]) {
        let (from, to) = (show(times[k]), show(times[k + 1]));
        let message = format!("`times` run backwards, from {from} to {to}");
        return Err(item(k + 1).fault(message, "list them in ascending order"));
    }
    (times.iter_mut().filter(|time| agree(**time, start))).for_each(|time| *time = start);
    match times.first() {
        None => Err(node.fault(
            "`times` is empty",
            "say when to report, such as `times = [0, 10]`",
        )),
        Some(&first) if first < start => Err(item(0).fault(
            format!(
                "`times` run backwards: {} lies before the start at {}",
                show(first),
                show(start)
            ),
            format!("add `start = {}`, or report later", show(first)),
        )),
        Some(_) => Ok(times),
    }
}

fn order(reader: &Reader, table: &Node, is_several: bool) -> Result<Option<usize>, Fault> {
    let method = table.get("method").map_or(Ok("auto"), Node::text)?;
    if let Some(node) = table
        .get("method")
        .filter(|_| !is_several && !METHODS.contains(&method))
    {
        let help = format!("on one axis it is one of \"{}\"", METHODS.join("\", \""));
        return Err(node.fault(format!("unknown method \"{method}\""), help));
    }
    let implied = (method == "crank-nicolson").then_some(2);
    let Some(node) = table.get("order") else {
        return Ok(implied);
    };
    match reader.integer(node, 2..=HIGHEST_ORDER)? {
        order if order % 2 == 1 => Err(node.fault(
            format!("a unitary scheme cannot have the odd order {order}"),
            "give 2, 4, 6, …; the Padé approximant [M/M] has order 2M",
        )),
        order if implied.is_some_and(|implied| implied != order) => Err(node.fault(
            "the Crank–Nicolson scheme has order 2",
            "leave out `method`",
        )),
        order => Ok(Some(order)),
    }
}

fn point(frame: &Frame, node: &Node, given: f64) -> Result<f64, Fault> {
    let [from, to] = frame.range;
    let place = given.clamp(from, to);
    agree(place, given).then_some(place).ok_or_else(|| {
        let message = format!(
            "{} = {} lies outside the range",
            frame.variable,
            show(given)
        );
        node.fault(message, format!("keep to [{}, {}]", show(from), show(to)))
    })
}

fn sources(waves: &Waves, node: &Node) -> Result<Vec<Source>, Fault> {
    let (reader, frame) = (waves.reader, waves.frame);
    let is_table = |node: &Node| matches!(node.value, Value::Table(_));
    if !node.one_or_more().iter().any(is_table) {
        let wave = waves.formulas(node, Role::Source)?;
        return Ok(vec![Source { wave, at: None }]);
    }
    let source = |term: &Node| {
        term.check_keys(&["formula", "at"])?;
        let at = term.get("at").map(|at| point(frame, at, reader.real(at)?));
        Ok(Source {
            wave: waves.formulas(term.require("formula", "\"exp(-2i*t)\"")?, Role::Source)?,
            at: at.transpose()?,
        })
    };
    node.one_or_more().iter().map(source).collect()
}

fn kicks_of(waves: &Waves, node: &Node, span: [f64; 2]) -> Result<Kicks, Fault> {
    let reader = waves.reader;
    node.check_keys(&["at", "every", "count", "factor", "phase"])?;
    let period = node
        .get("every")
        .map(|every| positive(reader, every))
        .transpose()?;
    let first = match (node.get("at"), period) {
        (None, Some(period)) => span[0] + period,
        _ => reader.real(node.require("at", "5")?)?,
    };
    if first < span[0] && !agree(first, span[0]) {
        let message = format!(
            "the kick at {} comes before the start at {}",
            show(first),
            show(span[0])
        );
        return Err(node.fault(message, "move it, or set an earlier `start`"));
    }
    let count = match (node.get("count"), period) {
        (Some(count), None) => {
            return Err(count.key_fault("`count` needs `every`", "give the time between kicks"));
        }
        (Some(count), Some(_)) => reader.integer(count, 0..=MOST_KICKS)?,
        (None, Some(period)) if (span[1] - first) / period > MOST_KICKS as f64 => {
            let message = format!("these are more than {MOST_KICKS} kicks");
            return Err(node.fault(message, "lengthen `every`, or give a `count`"));
        }
        (None, Some(_)) => MOST_KICKS + 1,
        (None, None) => 1,
    };
    Ok(Kicks {
        first: first.max(span[0]),
        period: period.unwrap_or(0.0),
        count,
        impulse: Arc::new(waves.kick(node)?),
    })
}

fn projections(waves: &Waves, table: &Node) -> Result<Vec<(String, State)>, Fault> {
    let entries = table
        .get("projections")
        .map_or(Ok(&[][..]), Node::named_entries)?;
    let read = |node: &Node| Ok((node.key.clone(), waves.state(node, Role::Reference)?));
    entries.iter().map(read).collect()
}

/// Points by name, or else by their number in a list.
fn gates(reader: &Reader, frame: &Frame, node: &Node) -> Result<Vec<(String, f64)>, Fault> {
    if node.entries().is_empty() || node.get("from").is_some() {
        let numbered = reader.values(node)?.into_iter().zip(1..);
        let gate = |(z, k): (f64, usize)| Ok((k.to_string(), point(frame, node, z)?));
        return numbered.map(gate).collect();
    }
    let gate = |entry: &Node| {
        if ["left", "right"].contains(&entry.key.as_str()) {
            let message = format!("`flux_{}` is the flux through that end", entry.key);
            return Err(entry.key_fault(message, "give this point another name"));
        }
        Ok((entry.key.clone(), point(frame, entry, reader.real(entry)?)?))
    };
    node.entries().iter().map(gate).collect()
}

/// Observables and projections head columns, so no two may have one name.
fn check_columns(
    reader: &Reader,
    table: &Node,
    evolution: &Evolution,
    channels: usize,
) -> Result<(), Fault> {
    let mut taken: Vec<String> = COLUMNS.iter().map(|&name| name.to_owned()).collect();
    taken.extend((1..=channels).map(|channel| format!("population_{channel}")));
    for gate in evolution
        .gates
        .iter()
        .map(|gate| gate.0.as_str())
        .chain(["left", "right"])
    {
        taken.extend([format!("flux_{gate}"), format!("passed_{gate}")]);
    }
    let tables = [reader.root.get("observables"), table.get("projections")];
    for node in tables.into_iter().flatten().flat_map(Node::entries) {
        if node.key.trim().is_empty() {
            return Err(node.key_fault("this needs a name", "it heads the column"));
        }
        if taken.contains(&node.key) {
            let message = format!("the results have a column `{}` already", node.key);
            return Err(node.key_fault(message, "give this another name"));
        }
        taken.extend([node.key.clone(), format!("{}_im", node.key)]);
    }
    for node in table.get("probes").map_or(&[][..], Node::entries) {
        let columns = ["re", "im"].map(|part| format!("{}_{part}", node.key));
        if let Some(column) = columns.iter().find(|column| taken.contains(column)) {
            let message = format!("the results have a column `{column}` already");
            return Err(node.key_fault(message, "give this another name"));
        }
    }
    Ok(())
}

pub fn describe(evolution: &Evolution) -> String {
    let [from, to] = evolution.span().map(show);
    let mut text = format!(
        "from t = {from} to {to}, with {} reports",
        evolution.times.len()
    );
    text.extend(evolution.order.map(|order| format!(", at order {order}")));
    text.extend(
        evolution
            .step
            .map(|step| format!(", in steps of {}", show(step))),
    );
    for (side, absorber) in Side::BOTH.into_iter().zip(evolution.absorbers) {
        text.extend(absorber.map(|absorber| match absorber {
            Absorber::Layer(width) => {
                format!("; the {} end absorbs over {}", side.name(), show(width))
            }
            Absorber::OneWay(_) => format!("; the {} end is one-way", side.name()),
        }));
    }
    text
}
