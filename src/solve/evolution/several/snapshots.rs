//! Ψ at one time, as rows of a table and as a picture.

use num_complex::Complex64;

use super::grid::Lattice;
use super::{Grid, Setup};
use crate::fem::spatial::require_memory;
use crate::model::{Fault, Geometry, Picture, Table};

/// Pictures wait in memory for the end of the run, so they stop at this many values in all.
const MOST_PICTURED: usize = 20_000_000;

/// Adds the variables, and `channel`, `re` and `im`, or the `f` of a kinetic equation.
fn tabulate(mut table: Table, setup: &Setup, points: &Lattice, values: &[Complex64]) -> Table {
    let (n, count) = (setup.space.components, points.count());
    for (name, column) in setup
        .space
        .variables
        .iter()
        .zip(points.batch(0, count).columns)
    {
        table = table.with_reals(name, (0..n * count).map(|row| column[row / n]));
    }
    let ordered = || (0..n * count).map(|row| values[row % n * count + row / n]);
    if setup.several.transport.is_some() {
        return table.with_reals("f", ordered().map(|value| value.re + 0.0));
    }
    (table.with_indices("channel", (0..n * count).map(|row| row % n + 1)))
        .with_reals("re", ordered().map(|value| value.re + 0.0))
        .with_reals("im", ordered().map(|value| value.im + 0.0))
}

pub fn cut(
    setup: &Setup,
    grid: &Grid,
    values: &[Complex64],
    time: f64,
    name: &str,
    lists: &[Vec<f64>],
) -> Table {
    let values = grid.interpolate(values, &Lattice::of(lists));
    let table = Table::new(&format!("{}-cuts", setup.request.stage()))
        .with_reals("t", values.iter().map(|_| time))
        .with_text("cut", values.iter().map(|_| name));
    let table = tabulate(table, setup, &Lattice::of(lists), &values);
    let (Some(re), Some(im)) = (table.reals("re"), table.reals("im")) else {
        return table;
    };
    let parts = re.iter().zip(im);
    let density: Vec<f64> = parts.map(|(re, im)| re * re + im * im).collect();
    table.with_reals("density", density)
}

pub fn take(
    setup: &Setup,
    grid: &Grid,
    values: &[Complex64],
    time: f64,
    pictures: &mut Vec<Picture>,
) -> Result<Table, Fault> {
    let d = setup.dimension();
    let side = [201, 81, 25, 9, 5, 4][d.min(6) - 1];
    let list = |axis: usize| {
        setup.space.points[axis].clone().unwrap_or_else(|| {
            let range = setup.ranges[axis];
            let [from, to] = grid.rulers[axis]
                .span()
                .map(|end| end.clamp(range[0], range[1]));
            let inner = (0..side - 1).map(|k| from + (to - from) * k as f64 / (side - 1) as f64);
            inner.chain([to]).collect()
        })
    };
    let mut lists: Vec<_> = (0..d).map(list).collect();
    let rows =
        lists.iter().map(|list| list.len() as f64).product::<f64>() * setup.space.components as f64;
    require_memory(rows, rows * 16.0 * (d + 8) as f64).map_err(|fault| {
        Fault::bad_input(
            "output.points",
            fault.message.replace("mesh", "snapshot"),
            "ask for fewer points",
        )
    })?;
    let drawn = grid.interpolate(values, &Lattice::of(&lists));
    let is_kinetic = setup.several.transport.is_some();
    let name = ["evolution-wavefunctions", "kinetic-distribution"][usize::from(is_kinetic)];
    let table = Table::new(name).with_reals("t", drawn.iter().map(|_| time));
    let table = tabulate(table, setup, &Lattice::of(&lists), &drawn);
    if (2..=3).contains(&d)
        && !drawn.is_empty()
        && 3 * drawn.len() * (pictures.len() + 1) <= MOST_PICTURED
    {
        for list in &mut lists {
            list.sort_by(f64::total_cmp);
            list.dedup();
        }
        let drawn = grid.interpolate(values, &Lattice::of(&lists));
        let number = setup
            .request
            .times
            .partition_point(|&earlier| earlier < time)
            + 1;
        let name = format!("{}-{number:04}", setup.request.stage());
        pictures.retain(|picture| picture.name != name);
        let mut picture = picture(name, lists, &drawn);
        if is_kinetic {
            picture.fields = vec![("f".to_owned(), picture.fields.swap_remove(1).1)];
        }
        pictures.push(picture);
    }
    Ok(table)
}

fn picture(name: String, lists: Vec<Vec<f64>>, values: &[Complex64]) -> Picture {
    let count = Lattice::of(&lists).count();
    // A picture has its first variable fastest.
    let source = |k: usize| {
        let digits = crate::model::spatial::digits(k, lists.iter().map(Vec::len));
        (digits.iter().zip(&lists)).fold(0, |sum, (digit, list)| sum * list.len() + digit)
    };
    let sources: Vec<usize> = (0..count).map(source).collect();
    let density = |&k: &usize| {
        values[k..]
            .iter()
            .step_by(count)
            .map(|v| v.norm_sqr())
            .sum()
    };
    let mut fields = vec![("density".to_owned(), sources.iter().map(density).collect())];
    for (own, channel) in values.chunks(count).zip(1..) {
        let suffix = if values.len() > count {
            format!("_channel_{channel}")
        } else {
            String::new()
        };
        fields.push((
            format!("re{suffix}"),
            sources.iter().map(|&k| own[k].re).collect(),
        ));
        fields.push((
            format!("im{suffix}"),
            sources.iter().map(|&k| own[k].im).collect(),
        ));
    }
    Picture {
        name,
        geometry: Geometry::Grid(lists),
        fields,
    }
}
