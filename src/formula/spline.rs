//! Interpolation of tables by splines in B-spline form (de Boor, "A Practical Guide to Splines").

use super::wording::show;
use super::{DataError, NumberTable};

/// Degree plus one. A cubic would cap the convergence order of the finite elements.
const ORDER: usize = 6;

/// Quintic splines through many columns on one grid.
///
/// The ends are not-a-knot, so the error is of sixth order up to them. Six points or fewer give
/// the one polynomial through them.
#[derive(Clone, Debug)]
pub struct Spline {
    grid: Vec<f64>,
    order: usize,
    knots: Vec<f64>,
    columns: usize,
    /// For each B-spline in turn, its coefficient in every column.
    coefficients: Vec<f64>,
}

impl Spline {
    /// The first column is the grid, ascending or descending; the others are interpolated.
    pub fn new(table: &NumberTable) -> Result<Self, DataError> {
        let rows = ascending_rows(table)?;
        let grid: Vec<f64> = rows.iter().map(|&row| table.row(row)[0]).collect();
        let (count, order) = (grid.len(), ORDER.min(grid.len()));
        let mut knots = vec![grid[0]; order];
        knots.extend(grid.iter().skip(ORDER / 2).take(count - order));
        knots.extend(vec![grid[count - 1]; order]);
        let coefficients = rows
            .iter()
            .flat_map(|&row| &table.row(row)[1..])
            .copied()
            .collect();
        let mut spline = Self {
            grid,
            order,
            knots,
            columns: table.columns - 1,
            coefficients,
        };
        spline.solve();
        if spline.coefficients.iter().any(|c| !c.is_finite()) {
            return Err(DataError::new(
                None,
                "the table's numbers are too large or too close together to interpolate",
            ));
        }
        Ok(spline)
    }

    /// Turns the values into coefficients. The matrix of B-splines at the grid points is banded and
    /// totally positive, so elimination is stable without pivoting.
    fn solve(&mut self) {
        let (order, columns) = (self.order, self.columns);
        // Each row's first column, and its entries from there on. First columns never decrease,
        // so elimination fills nothing in.
        let mut rows: Vec<(usize, [f64; ORDER])> =
            self.grid.iter().map(|&x| self.basis(x)).collect();
        let mut subtract = |target: usize, factor: f64, source: usize| {
            for column in 0..columns {
                self.coefficients[target * columns + column] -=
                    factor * self.coefficients[source * columns + column];
            }
        };
        for row in 0..rows.len() {
            let first = rows[row].0;
            for pivot in first..row {
                let (start, above) = rows[pivot];
                let factor = rows[row].1[pivot - first] / above[pivot - start];
                for column in pivot..start + order {
                    rows[row].1[column - first] -= factor * above[column - start];
                }
                subtract(row, factor, pivot);
            }
        }
        for (row, (first, entries)) in rows.iter().enumerate().rev() {
            for column in 0..columns {
                let known = (row + 1..first + order).map(|later| {
                    entries[later - first] * self.coefficients[later * columns + column]
                });
                let rest = self.coefficients[row * columns + column] - known.sum::<f64>();
                self.coefficients[row * columns + column] = rest / entries[row - first];
            }
        }
    }

    /// The first B-spline that is not zero at `x`, and the values from that one on.
    fn basis(&self, x: f64) -> (usize, [f64; ORDER]) {
        let knots = &self.knots;
        let first = knots[self.order..knots.len() - self.order].partition_point(|&knot| knot <= x);
        let span = first + self.order - 1;
        let mut values = [0.0; ORDER];
        values[0] = 1.0;
        for degree in 1..self.order {
            let mut carried = 0.0;
            for (k, value) in values[..degree].iter_mut().enumerate() {
                let (low, high) = (knots[span + 1 + k - degree], knots[span + 1 + k]);
                let share = *value / (high - low);
                *value = carried + (high - x) * share;
                carried = (x - low) * share;
            }
            values[degree] = carried;
        }
        (first, values)
    }

    /// The number of interpolated columns.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// Ascending.
    pub fn grid(&self) -> &[f64] {
        &self.grid
    }

    pub fn range(&self) -> [f64; 2] {
        [self.grid[0], self.grid[self.grid.len() - 1]]
    }

    /// Writes every column's value at `x`; false if `x` is outside the range by more than rounding.
    #[must_use]
    pub fn eval(&self, x: f64, values: &mut [f64]) -> bool {
        let [low, high] = self.range();
        let slack = |end: f64, next: f64| 1e-12 * end.abs().max((next - end).abs());
        let (second, last_but_one) = (self.grid[1], self.grid[self.grid.len() - 2]);
        if !(low - slack(low, second)..=high + slack(high, last_but_one)).contains(&x) {
            return false;
        }
        let (first, basis) = self.basis(x.clamp(low, high));
        values.fill(0.0);
        let rows = self.coefficients[first * self.columns..].chunks(self.columns);
        for (weight, row) in basis[..self.order].iter().zip(rows) {
            for (value, coefficient) in values.iter_mut().zip(row) {
                *value += weight * coefficient;
            }
        }
        true
    }

    /// The spline of the derivatives, one order lower.
    pub(super) fn derivative(&self) -> Self {
        let (degree, columns) = (self.order - 1, self.columns);
        if degree == 0 {
            return Self {
                coefficients: vec![0.0; self.coefficients.len()],
                ..self.clone()
            };
        }
        let slope = |k: usize| {
            let width = self.knots[k / columns + degree] - self.knots[k / columns];
            degree as f64 * (self.coefficients[k] - self.coefficients[k - columns]) / width
        };
        Self {
            grid: self.grid.clone(),
            order: degree,
            knots: self.knots[1..self.knots.len() - 1].to_vec(),
            columns,
            coefficients: (columns..self.coefficients.len()).map(slope).collect(),
        }
    }

    /// NaN outside the range.
    pub(super) fn first_column(&self, x: f64) -> f64 {
        let mut value = [0.0];
        if self.eval(x, &mut value) {
            value[0]
        } else {
            f64::NAN
        }
    }
}

/// The rows' indices by ascending first column, which must be strictly monotonic.
fn ascending_rows(table: &NumberTable) -> Result<Vec<usize>, DataError> {
    let (count, line) = (table.rows(), table.lines.first().copied());
    if table.columns < 2 {
        return Err(DataError::new(line, "the table has only one column")
            .help("each line needs the variable and then its value"));
    }
    if count < 2 {
        return Err(DataError::new(
            line,
            "a table needs at least two rows to be interpolated",
        ));
    }
    let x = |row: usize| table.row(row)[0];
    let rising = (1..count).filter(|&row| x(row) > x(row - 1)).count();
    let ascending = 2 * rising >= count - 1;
    for row in 1..count {
        let (line, earlier) = (Some(table.lines[row]), table.lines[row - 1]);
        let shown = |row: usize| show(x(row));
        if x(row) == x(row - 1) {
            return Err(DataError::new(
                line,
                format!("{} in the first column repeats line {earlier}", shown(row)),
            )
            .help("remove one of the lines; for a jump, use two tables and `if`"));
        }
        if (x(row) > x(row - 1)) != ascending {
            return Err(DataError::new(
                line,
                format!(
                    "{} in the first column is out of order after {} on line {earlier}",
                    shown(row),
                    shown(row - 1)
                ),
            )
            .help("the first column must ascend or descend throughout"));
        }
    }
    Ok(if ascending {
        (0..count).collect()
    } else {
        (0..count).rev().collect()
    })
}
