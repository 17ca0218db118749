//! `[parameters]` and `[functions]`.

use std::sync::Arc;

use super::data::data_fault;
use super::node::{Node, Value};
use super::reader::{Reader, pair};
use crate::formula::{Continuation, Definitions, NumberTable, Scope, Spline, interpolate_grid};
use crate::model::Fault;

pub fn read(reader: &Reader) -> Result<Scope, Fault> {
    let entries = |key| {
        reader
            .root
            .get(key)
            .map_or(Ok(&[][..]), Node::named_entries)
    };
    let mut definitions = Definitions::default();
    for node in entries("parameters")? {
        if let Value::List(_) | Value::Table(_) = node.value {
            let name = &node.key;
            let help = format!(
                "to run through several values, give one here and all in [sweep], \
                 or --set 'sweep.{name}=[1, 2, 3]'"
            );
            return Err(node.mismatch("a number or a formula", help));
        }
        let value = reader.formula(node)?;
        reader.locate(definitions.add_parameter(&node.key, node.key_span.start, value))?;
    }
    for node in entries("functions")? {
        let (signature, source) = (&node.key, node.key_span.start);
        reader.locate(
            if let (Some(file), true) = (node.get("file"), signature.contains(',')) {
                node.check_keys(&["file"])?;
                let products = interpolate_grid(&*reader.files.table(file)?);
                definitions.add_grid(
                    signature,
                    source,
                    products.map_err(|error| data_fault(file, error))?,
                )
            } else if let Value::Table(_) = node.value {
                let spline = table(reader, node)?;
                let below = continuation(reader, node.get("below"))?;
                let above = continuation(reader, node.get("above"))?;
                definitions.add_table(signature, source, spline, below, above)
            } else {
                definitions.add_function(signature, source, reader.formula(node)?)
            },
        )?;
    }
    reader.locate(Scope::new(definitions))
}

fn continuation(reader: &Reader, node: Option<&Node>) -> Result<Continuation, Fault> {
    Ok(match node {
        None => Continuation::None,
        Some(node) if node.as_text() == Some("constant") => Continuation::Constant,
        Some(node) => Continuation::Formula(reader.formula(node)?),
    })
}

fn table(reader: &Reader, node: &Node) -> Result<Arc<Spline>, Fault> {
    node.check_keys(&["file", "columns", "x", "y", "below", "above"])?;
    let given = ["file", "columns", "x", "y"].map(|key| node.get(key));
    match given {
        [Some(file), columns, None, None] => file_table(reader, file, columns),
        [None, None, Some(x), Some(y)] => inline_table(reader, x, y),
        _ => Err(node.fault(
            format!(
                "the table `{}` needs either `file`, or both `x` and `y`",
                node.key
            ),
            "write { file = \"curve.dat\" } or { x = [1, 2, 3], y = [0.5, 0.1, 0.0] }",
        )),
    }
}

fn file_table(reader: &Reader, file: &Node, columns: Option<&Node>) -> Result<Arc<Spline>, Fault> {
    let table = reader.files.table(file)?;
    let Some(columns) = columns else {
        if table.columns > 2 {
            let message = format!(
                "this file has {} columns, and a function takes two",
                table.columns
            );
            return Err(file.fault(
                message,
                "say which hold x and y, such as `columns = [1, 2]`",
            ));
        }
        return reader.files.spline(file);
    };
    let index = |column: &Node| {
        let mut names = table.header.iter().flatten();
        match names.position(|name| Some(name.as_str()) == column.as_text()) {
            Some(index) => Ok(index),
            None => reader.integer(column, 1..=table.columns).map(|n| n - 1),
        }
    };
    let [x, y] = pair(columns, "[1, 3]")?;
    let chosen = table.select(&[index(x)?, index(y)?]);
    let spline = chosen.and_then(|chosen| Spline::new(&chosen));
    spline
        .map(Arc::new)
        .map_err(|error| data_fault(file, error))
}

fn inline_table(reader: &Reader, x: &Node, y: &Node) -> Result<Arc<Spline>, Fault> {
    let (grid, values) = (reader.values(x)?, reader.values(y)?);
    if grid.len() != values.len() {
        let message = format!(
            "`x` has {} values, but `y` has {}",
            grid.len(),
            values.len()
        );
        return Err(y.key_fault(message, "give one `y` for each `x`"));
    }
    let table = NumberTable {
        header: None,
        columns: 2,
        values: grid.iter().zip(values).flat_map(|(&x, y)| [x, y]).collect(),
        lines: (1..=grid.len()).collect(),
    };
    Spline::new(&table).map(Arc::new).map_err(|error| {
        let item = error.line.and_then(|line| x.items()?.get(line - 1));
        item.unwrap_or(x)
            .fault(error.message, error.help.unwrap_or_default())
    })
}
