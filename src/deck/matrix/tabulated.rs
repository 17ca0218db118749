//! A matrix from a file whose lines hold the variable and then the elements, row after row:
//! all of them, or one triangle.

use std::sync::Arc;

use super::scalar::Scalar;
use super::{Frame, Symmetry};
use crate::deck::error::fault_at;
use crate::deck::node::Node;
use crate::deck::reader::{Reader, show};
use crate::deck::source::Span;
use crate::formula::Spline;
use crate::model::Fault;

const CONTINUE: &str = "shorten the range, or say beside `file` how the table goes on: \
                        `below` and `above` take \"constant\" or a matrix in any form";

pub struct Tabulated {
    pub spline: Arc<Spline>,
    /// For each element, by columns: its column of the spline, and a factor.
    layout: Vec<(usize, f64)>,
    span: Span,
}

/// The number of channels that the columns of a table suggest.
pub fn size_of_table(reader: &Reader, node: &Node) -> Result<Option<usize>, Fault> {
    let Some(file) = node.get("file") else {
        return Ok(None);
    };
    let count = reader.files.spline(file)?.columns();
    let is_coupling = node.key == "coupling";
    let square = count.isqrt();
    let is_whole = square * square == count && node.get("triangle").is_none();
    Ok(Some(if is_whole && !(is_coupling && count == 1) {
        square
    } else {
        (2 * count).isqrt() + usize::from(is_coupling)
    }))
}

impl Tabulated {
    pub fn read(
        reader: &Reader,
        node: &Node,
        frame: &Frame,
        symmetry: Symmetry,
    ) -> Result<Self, Fault> {
        node.check_keys(&["file", "triangle", "below", "above"])?;
        let file = node.require("file", "\"v.csv\"")?;
        let spline = reader.files.spline(file)?;
        let table = Self {
            layout: layout(reader, node, spline.columns(), frame.channels, symmetry)?,
            spline,
            span: file.span.clone(),
        };
        let [first, last] = table.spline.range();
        let [from, to] = frame.extent;
        for (key, end, is_past) in [("below", from, from < first), ("above", to, to > last)] {
            if is_past && end.is_finite() && node.get(key).is_none() {
                table.sample::<f64>(&[end], &frame.variable)?;
            }
        }
        Ok(table)
    }

    /// Whether the file gives one triangle, so that the matrix has its symmetry by construction.
    pub fn is_mirrored(&self) -> bool {
        self.spline.columns() < self.layout.len()
    }

    pub fn sample<T: Scalar>(&self, points: &[f64], variable: &str) -> Result<Vec<T>, Fault> {
        let mut columns = vec![0.0; self.spline.columns()];
        let mut values = Vec::with_capacity(points.len() * self.layout.len());
        for &point in points {
            if !self.spline.eval(point, &mut columns) {
                let ([from, to], point) = (self.spline.range().map(show), show(point));
                let message = format!(
                    "the table covers {from} to {to}, but it is needed at {variable} = {point}"
                );
                return Err(fault_at(&self.span, message, CONTINUE));
            }
            let element = |&(column, factor): &(usize, f64)| T::from(factor * columns[column]);
            values.extend(self.layout.iter().map(element));
        }
        Ok(values)
    }
}

fn layout(
    reader: &Reader,
    node: &Node,
    count: usize,
    n: usize,
    symmetry: Symmetry,
) -> Result<Vec<(usize, f64)>, Fault> {
    let by_rows = (0..n).flat_map(|row| (0..n).map(move |col| (row, col)));
    let stated = node.get("triangle");
    if count == n * n && (stated.is_none() || n == 1) {
        return Ok(by_rows.map(|(col, row)| (row * n + col, 1.0)).collect());
    }
    // The diagonal of Q is zero, so a triangle may leave it out.
    let is_antisymmetric = symmetry == Symmetry::Antisymmetric;
    let has_diagonal = !(is_antisymmetric && count == n * (n - 1) / 2);
    if has_diagonal && count != n * (n + 1) / 2 {
        let triangle = if is_antisymmetric {
            n * (n - 1) / 2
        } else {
            n * (n + 1) / 2
        };
        return Err(node.fault(
            format!("the file has {count} columns after the variable, which do not make a {n}×{n} matrix"),
            format!("give all {} elements, or the {triangle} of one triangle, or set `channels`", n * n),
        ));
    }
    let is_upper = match stated.map(|node| (node, node.as_text())) {
        Some((_, Some("upper"))) => true,
        Some((_, Some("lower"))) => false,
        Some((node, _)) => {
            return Err(node.fault("unknown triangle", "write \"upper\" or \"lower\""));
        }
        None => {
            if n > 2 || is_antisymmetric {
                reader.warn(format!(
                    "the file of `{}` is read as the upper triangle, row after row; \
                     state `triangle = \"upper\"` or \"lower\" beside `file`",
                    node.key
                ));
            }
            true
        }
    };
    let is_given = |&(row, col): &(usize, usize)| {
        if row == col {
            has_diagonal
        } else {
            (row < col) == is_upper
        }
    };
    let mut layout = vec![(0, 0.0); n * n];
    for (column, (row, col)) in by_rows.filter(is_given).enumerate() {
        layout[row * n + col] = (column, symmetry.sign());
        layout[col * n + row] = (column, 1.0);
    }
    Ok(layout)
}
