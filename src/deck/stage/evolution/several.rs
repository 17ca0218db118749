//! The parts of a deck that only an evolution on several axes has.

use crate::deck::matrix::Setting;
use crate::deck::node::Node;
use crate::deck::reader::{Reader, agree, show};
use crate::deck::{Stage, axis, ends, nearest};
use crate::model::{Fault, Operator, Several, Space};

pub const KEYS: &[&str] = &["probes", "cuts"];
const METHODS: &[&str] = &["auto", "fourier", "pade", "cylindrical", "strip"];

/// Whether the deck asks for nothing but an evolution on all its axes at once.
pub fn is_alone(reader: &Reader) -> bool {
    let has = |key: &str| reader.root.get(key).is_some();
    let axes = reader.root.get("axis").map_or(0, |t| t.entries().len());
    (axes > 1 || has("region"))
        && !has("reduction")
        && (Stage::NAMES.iter()).all(|&name| has(name) == (name == "evolution"))
}

fn momentum(variable: &str) -> String {
    format!("p_{variable}")
}

/// Whether an observable is a formula in the momenta of these variables.
pub fn is_differential(reader: &Reader, node: &Node, variables: &[String]) -> bool {
    let formula = node.as_text().and_then(|_| reader.formula(node).ok());
    let uses = |formula, name: &String| {
        !variables.contains(&momentum(name)) && reader.scope.uses(formula, &momentum(name))
    };
    is_alone(reader) && (formula.as_ref()).is_some_and(|f| variables.iter().any(|v| uses(f, v)))
}

pub fn read(reader: &Reader, table: &Node, space: &Space) -> Result<Several, Fault> {
    if space.variables.iter().any(|name| name == "t") {
        let help = "give the region's variable another name";
        return Err(table.key_fault("[evolution] needs `t` for time", help));
    }
    if let Some(node) = ["flux", "continuum"].iter().find_map(|key| table.get(key)) {
        return Err(node.key_fault(
            format!("`{}` needs a single axis or a [reduction]", node.key),
            "an observable such as \"x > 0\" gives the probability in a region",
        ));
    }
    let origin = vec![0.0; space.variables.len()];
    let ranges = space.axes.iter().map(|axis| axis.range_at(&origin));
    let ranges = ranges.collect::<Result<Vec<_>, _>>()?;
    let tables = axis::tables(reader)?;
    let absorbers = |(k, &range): (usize, &[f64; 2])| match tables.get(k) {
        Some(table) => ends::absorbers(reader, table, range),
        None => Ok([None; 2]),
    };
    let named = |key| table.get(key).map_or(Ok(&[][..]), Node::named_entries);
    let probe = |node: &Node| match grid(reader, node, space, &ranges)? {
        lists if lists.iter().all(|list| list.len() == 1) => Ok((node.key.clone(), lists.concat())),
        _ => Err(node.fault("a probe is a single point", "a line belongs under `cuts`")),
    };
    let cut = |node: &Node| Ok((node.key.clone(), grid(reader, node, space, &ranges)?));
    let equation = |key| reader.root.get("equation")?.get(key);
    let is_kinetic = table.key == "kinetic";
    Ok(Several {
        transport: (is_kinetic.then(|| super::kinetic::read(reader, table, space))).transpose()?,
        method: table.get("method").map(method).transpose()?.flatten(),
        absorbers: (ranges.iter().enumerate().map(absorbers)).collect::<Result<_, _>>()?,
        rotation: equation("rotation")
            .map(|node| rotation(reader, node, ranges.len()))
            .transpose()?
            .filter(|rows| rows.iter().flatten().any(|&entry| entry != 0.0)),
        nonlinearity: equation("nonlinearity").map_or(Ok(0.0), |node| reader.real(node))?,
        observables: match is_kinetic {
            true => Vec::new(),
            false => observables(reader, space)?,
        },
        probes: (named("probes")?.iter().map(probe)).collect::<Result<_, _>>()?,
        cuts: (named("cuts")?.iter().map(cut)).collect::<Result<_, Fault>>()?,
    })
}

fn method(node: &Node) -> Result<Option<String>, Fault> {
    match node.text()? {
        "auto" => Ok(None),
        "gauss" | "magnus" | "crank-nicolson" => Ok(Some("pade".to_owned())),
        name if METHODS.contains(&name) => Ok(Some(name.to_owned())),
        name => Err(node.fault(
            format!("unknown method \"{name}\""),
            match nearest(name, METHODS.iter().copied()) {
                Some(guess) => format!("did you mean \"{guess}\"?"),
                None => format!(
                    "on several axes it is one of \"{}\"; partial waves go through [reduction]",
                    METHODS.join("\", \"")
                ),
            },
        )),
    }
}

fn rotation(reader: &Reader, node: &Node, d: usize) -> Result<Vec<Vec<f64>>, Fault> {
    let rows = node.one_or_more();
    if rows.len() != d || rows.iter().any(|r| r.items().is_none_or(|r| r.len() != d)) {
        return Err(node.fault(
            format!("`rotation` needs {d} rows of {d}, one for each axis"),
            "on two axes, −Ω·L_z is `[[0, \"Omega\"], [\"-Omega\", 0]]`",
        ));
    }
    let row = |row: &Node| row.one_or_more().iter().map(|e| reader.real(e)).collect();
    let mut matrix: Vec<Vec<f64>> = rows.iter().map(row).collect::<Result<_, _>>()?;
    for (i, j) in (0..d).flat_map(|i| (0..=i).map(move |j| (i, j))) {
        if !agree(matrix[i][j], -matrix[j][i]) {
            let wanted = if i == j { 0.0 } else { 0.0 - matrix[j][i] };
            let help = format!("make this entry {}", show(wanted));
            return Err(rows[i].one_or_more()[j].fault("`rotation` must be antisymmetric", help));
        }
        matrix[i][j] = -matrix[j][i];
    }
    Ok(matrix)
}

/// `[1, 2]` or `{ x = 1, y = [2, 3] }`: the values of each variable.
fn grid(
    reader: &Reader,
    node: &Node,
    space: &Space,
    ranges: &[[f64; 2]],
) -> Result<Vec<Vec<f64>>, Fault> {
    let names: Vec<&str> = space.variables.iter().map(String::as_str).collect();
    let items: Vec<&Node> = match node.items() {
        Some(items) => items.iter().collect(),
        None if node.entries().is_empty() => Vec::new(),
        None => {
            node.check_keys(&names)?;
            names.iter().filter_map(|name| node.get(name)).collect()
        }
    };
    if items.len() != names.len() {
        return Err(node.fault(
            format!("`{}` needs a value for each variable", node.key),
            format!("write it like `{{ {} = 0 }}`", names.join(" = 0, ")),
        ));
    }
    let list = |((item, name), &[from, to]): ((&Node, &str), &[f64; 2])| {
        let values = reader.values(item)?;
        match values.iter().find(|&&x| !agree(x, x.clamp(from, to))) {
            None => Ok(values.iter().map(|x| x.clamp(from, to)).collect()),
            Some(&x) => Err(item.fault(
                format!("the point {name} = {} lies outside the range", show(x)),
                format!("keep to [{}, {}]", show(from), show(to)),
            )),
        }
    };
    items.into_iter().zip(names).zip(ranges).map(list).collect()
}

fn observables(reader: &Reader, space: &Space) -> Result<Vec<(String, Operator)>, Fault> {
    let mut setting = Setting::of(reader, space).timed();
    let (d, first) = (space.variables.len(), setting.variables.len());
    (setting.variables).extend(space.variables.iter().map(|name| momentum(name)));
    let read = |node: &Node| {
        if let Some((name, local)) = space.observables.iter().find(|o| o.0 == node.key) {
            return Ok((name.clone(), Operator::Local(local.clone())));
        }
        let symbol = setting.number(node)?;
        for (j, k) in (0..d).flat_map(|j| (0..=j).map(move |k| (j, k))) {
            let second = symbol.derivative(first + j)?.derivative(first + k)?;
            let has_break = !(symbol.features(first + j, [-1e9, 1e9], &[]).breaks).is_empty();
            let at = |p: f64| {
                let momenta = (0..d).map(|axis| p * (1.0 + 0.3 * axis as f64));
                let point = space.inner_point(1)?.into_iter().chain([0.37]);
                Ok::<_, Fault>(second.at(&point.chain(momenta).collect::<Vec<_>>())?[0])
            };
            if has_break || !agree(at(0.6)?, at(-1.7)?) {
                return Err(node.fault(
                    "an observable must be a polynomial of degree 2 at most in the momenta",
                    "write it like \"x*p_y - y*p_x\" or \"p_x^2/2\"",
                ));
            }
        }
        Ok((node.key.clone(), Operator::Differential(symbol)))
    };
    let nodes = reader.root.get("observables").map(Node::entries);
    nodes.unwrap_or_default().iter().map(read).collect()
}
