//! Tables in several variables: the tensor-product spline through values on a grid.
//!
//! Gaussian elimination with complete pivoting writes the values as a short sum of products of
//! functions of one variable, each of which is an ordinary spline. So derivatives, knots and the
//! faults of a point outside the table need nothing of their own.

use std::sync::Arc;

use super::{DataError, NumberTable, Spline};

const MOST_PRODUCTS: usize = 5000;

/// A sum of products, each with a factor for every variable.
pub type Products = Vec<Vec<Arc<Spline>>>;

/// Each row of the table is a point and its value. The points fill a grid, in any order.
pub fn interpolate_grid(table: &NumberTable) -> Result<Products, DataError> {
    let d = table.columns - 1;
    if d == 0 {
        return Err(DataError::new(None, "the table has only one column"));
    }
    let axis = |k: usize| {
        let mut values: Vec<f64> = (0..table.rows()).map(|row| table.row(row)[k]).collect();
        values.sort_by(f64::total_cmp);
        let slack = 1e-10 * (values[values.len() - 1] - values[0]);
        values.dedup_by(|next, kept| *next - *kept <= slack);
        values
    };
    let axes: Vec<Vec<f64>> = (0..d).map(axis).collect();
    let size = (axes.iter()).fold(1usize, |size, axis| size.saturating_mul(axis.len()));
    if size != table.rows() {
        let counts: Vec<String> = axes.iter().map(|axis| axis.len().to_string()).collect();
        let message = format!(
            "{} rows do not fill a grid of {} points",
            table.rows(),
            counts.join(" × ")
        );
        return Err(DataError::new(None, message)
            .help("give one row for each combination of the coordinates"));
    }
    let mut values = vec![None; size];
    for row in 0..size {
        let digits = axes.iter().zip(table.row(row)).rev();
        let place = digits.fold(0, |place, (axis, x)| {
            place * axis.len() + axis.partition_point(|a| a <= x) - 1
        });
        if values[place].replace(table.row(row)[d]).is_some() {
            return Err(DataError::new(
                Some(table.lines[row]),
                "this point is listed twice",
            ));
        }
    }
    let values: Vec<f64> = values.into_iter().flatten().collect();
    let floor = 1e-14 * values.iter().fold(0.0, |largest, v| v.abs().max(largest));
    let products = separate(&axes, values, floor)?;
    if products.len() > MOST_PRODUCTS {
        let help = "take a coarser grid, or give the values to full precision";
        return Err(
            DataError::new(None, "the table is too large and too rough to interpolate").help(help),
        );
    }
    Ok(products)
}

fn spline(axis: &[f64], values: &[f64]) -> Result<Arc<Spline>, DataError> {
    let table = NumberTable {
        header: None,
        columns: 2,
        values: axis
            .iter()
            .zip(values)
            .flat_map(|(&x, &y)| [x, y])
            .collect(),
        lines: (1..=axis.len()).collect(),
    };
    Spline::new(&table).map(Arc::new)
}

/// The products for `values`, in which the first axis varies fastest, to within `floor`.
fn separate(axes: &[Vec<f64>], mut values: Vec<f64>, floor: f64) -> Result<Products, DataError> {
    let (count, mut products) = (axes[0].len(), Products::new());
    if axes.len() == 1 {
        return Ok(vec![vec![spline(&axes[0], &values)?]]);
    }
    for _ in 0..count {
        let largest =
            (0..values.len()).max_by(|&a, &b| values[a].abs().total_cmp(&values[b].abs()));
        let (place, pivot) = largest.map_or((0, 0.0), |place| (place, values[place]));
        if pivot.abs() <= floor && !products.is_empty() {
            break;
        }
        let across: Vec<f64> = values[place % count..]
            .iter()
            .step_by(count)
            .copied()
            .collect();
        let along = values[place - place % count..][..count].iter();
        let along: Vec<f64> = along
            .map(|v| if pivot == 0.0 { 0.0 } else { v / pivot })
            .collect();
        for (line, factor) in values.chunks_mut(count).zip(&across) {
            line.iter_mut()
                .zip(&along)
                .for_each(|(v, own)| *v -= own * factor);
        }
        let first = [spline(&axes[0], &along)?];
        let others = separate(&axes[1..], across, floor)?;
        products.extend(others.iter().map(|rest| [&first[..], rest].concat()));
    }
    Ok(products)
}
