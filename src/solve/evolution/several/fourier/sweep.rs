//! Transforms along one axis at a time, with multiplications between them.
//!
//! All that happens between two changes of axis is done on a few lines while they are in the
//! cache. No factor is stored as a whole grid.

use std::sync::Arc;

use num_complex::Complex64;
use rayon::prelude::*;

use super::phases;
use super::ruler::Circle;
use crate::linalg::Matrix;
use crate::solve::evolution::several::{Grid, Ruler};

/// The lines that are worked on together.
const TILE: usize = 16;
/// A thread takes about so many nodes at a time.
const TASK: usize = 1 << 15;

/// A Fourier grid.
pub struct Torus {
    pub circles: Vec<Arc<Circle>>,
    pub grid: Grid,
}

/// The matrix Q of uᵀQu. Here u₀ = 1, and uⱼ belongs to the j-th axis: the distance from its
/// centre, or the wave number where that axis is transformed.
pub type Form = Matrix<f64>;

/// Adds to the phases of a line along the last axis, given its first index and its values.
pub type Local<'a> = &'a (dyn Fn(usize, &[Complex64], &mut [f64]) + Sync);

enum Effect<'a> {
    /// The form is a phase.
    Turn(Option<Local<'a>>),
    /// A turn that is the same for all lines.
    Table(Vec<Complex64>),
    /// A real function of the form.
    Weigh(fn(f64) -> f64),
}

enum Action<'a> {
    Transform { is_back: bool },
    Multiply(Multiplier<'a>),
}

struct Multiplier<'a> {
    form: Form,
    /// The values of uⱼ.
    variables: Vec<&'a [f64]>,
    gain: f64,
    effect: Effect<'a>,
}

/// A product of operators, listed in the order in which they act.
pub struct Sweep<'a> {
    torus: &'a Torus,
    is_transformed: Vec<bool>,
    /// An axis, and what is done along it.
    passes: Vec<(usize, Vec<Action<'a>>)>,
    /// What the next multiplier owes for the transforms, which are not scaled.
    gain: f64,
}

impl Torus {
    pub fn new(circles: Vec<Circle>) -> Self {
        let circles: Vec<_> = circles.into_iter().map(Arc::new).collect();
        let rulers = (circles.iter().map(|c| c.clone() as Arc<dyn Ruler>)).collect();
        Self {
            circles,
            grid: Grid { rulers },
        }
    }

    pub fn centre(&self) -> Vec<f64> {
        self.circles.iter().map(|circle| circle.centre()).collect()
    }

    pub fn zero_form(&self) -> Form {
        Matrix::zeros(self.circles.len() + 1, self.circles.len() + 1)
    }

    pub fn sweep(&self) -> Sweep<'_> {
        Sweep {
            torus: self,
            is_transformed: vec![false; self.circles.len()],
            passes: vec![(self.circles.len() - 1, Vec::new())],
            gain: 1.0,
        }
    }

    /// Does the actions to every line along an axis.
    fn pass(&self, values: &mut [Complex64], axis: usize, actions: &[Action]) {
        let (circle, stride) = (&*self.circles[axis], self.grid.stride(axis));
        let n = circle.offsets.len();
        let bench = || Bench::new(circle, axis);
        let width = (TASK / n).next_multiple_of(TILE).max(TILE);
        if stride == 1 {
            let tasks = values.par_chunks_mut(width * n).enumerate();
            return tasks.for_each_init(bench, |bench, (task, lines)| {
                for (k, tile) in lines.chunks_mut(TILE * n).enumerate() {
                    bench.work(tile, task * width + k * TILE, actions);
                }
            });
        }
        // A task is the same columns of all the rows of a block.
        let mut tasks: Vec<(usize, Vec<&mut [Complex64]>)> = Vec::new();
        for (block, rows) in values.chunks_mut(n * stride).enumerate() {
            let (first, starts) = (tasks.len(), (0..stride).step_by(width));
            tasks.extend(starts.map(|column| (block * stride + column, Vec::with_capacity(n))));
            for row in rows.chunks_mut(stride) {
                let parts = tasks[first..].iter_mut().zip(row.chunks_mut(width));
                parts.for_each(|(task, part)| task.1.push(part));
            }
        }
        let tasks = tasks.into_par_iter().with_min_len((width / stride).max(1));
        let init = || (bench(), vec![Complex64::ZERO; TILE * n]);
        tasks.for_each_init(init, |(bench, buffer), (first, mut rows)| {
            let columns = rows[0].len();
            for column in (0..columns).step_by(TILE) {
                let tile = &mut buffer[..TILE.min(columns - column) * n];
                exchange(&mut rows, column, tile, |node, copy| *copy = *node);
                bench.work(tile, first + column, actions);
                exchange(&mut rows, column, tile, |node, copy| *node = *copy);
            }
        });
    }
}

/// Pairs the columns of `rows` from `first` on with the lines of a tile, four at a time.
#[inline(always)]
fn exchange(
    rows: &mut [&mut [Complex64]],
    first: usize,
    tile: &mut [Complex64],
    copy: impl Fn(&mut Complex64, &mut Complex64),
) {
    let (n, mut column) = (rows.len(), first);
    let mut fours = tile.chunks_exact_mut(4 * n);
    for four in &mut fours {
        let (ab, cd) = four.split_at_mut(2 * n);
        let ((a, b), (c, d)) = (ab.split_at_mut(n), cd.split_at_mut(n));
        for (row, ((a, b), (c, d))) in rows
            .iter_mut()
            .zip(a.iter_mut().zip(b).zip(c.iter_mut().zip(d)))
        {
            let nodes = &mut row[column..column + 4];
            copy(&mut nodes[0], a);
            copy(&mut nodes[1], b);
            copy(&mut nodes[2], c);
            copy(&mut nodes[3], d);
        }
        column += 4;
    }
    for (line, column) in fours.into_remainder().chunks_mut(n).zip(column..) {
        (rows.iter_mut().zip(line)).for_each(|(row, value)| copy(&mut row[column], value));
    }
}

/// The room that one thread needs.
struct Bench<'a> {
    circle: &'a Circle,
    axis: usize,
    scratch: Vec<Complex64>,
    numbers: Vec<f64>,
}

impl<'a> Bench<'a> {
    fn new(circle: &'a Circle, axis: usize) -> Self {
        let lengths = circle
            .transforms
            .iter()
            .map(|t| t.get_inplace_scratch_len());
        Self {
            circle,
            axis,
            scratch: vec![Complex64::ZERO; lengths.max().unwrap_or(0)],
            numbers: vec![0.0; circle.offsets.len()],
        }
    }

    /// `first` is the number of the tile's first line.
    fn work(&mut self, tile: &mut [Complex64], first: usize, actions: &[Action]) {
        let n = self.numbers.len();
        for action in actions {
            match action {
                Action::Transform { is_back } => self.circle.transforms[usize::from(*is_back)]
                    .process_with_scratch(tile, &mut self.scratch),
                Action::Multiply(by) => (tile.chunks_mut(n).zip(first..))
                    .for_each(|(line, k)| self.multiply(line, k, by)),
            }
        }
    }

    fn multiply(&mut self, line: &mut [Complex64], number: usize, by: &Multiplier) {
        if !matches!(by.effect, Effect::Table(_)) {
            let points = by.variables[self.axis];
            phases::parabola(&mut self.numbers, by.on_line(self.axis, number), points);
        }
        match &by.effect {
            Effect::Table(factors) => phases::multiply(line, factors),
            Effect::Turn(local) => {
                if let Some(local) = local {
                    local(number * line.len(), line, &mut self.numbers);
                }
                phases::turn(line, &self.numbers, by.gain);
            }
            Effect::Weigh(function) => (line.iter_mut().zip(&self.numbers))
                .for_each(|(value, &form)| *value *= by.gain * function(form)),
        }
    }
}

impl Multiplier<'_> {
    /// The form as a polynomial in the variable of `axis`, on the line with this number.
    fn on_line(&self, axis: usize, mut number: usize) -> [f64; 3] {
        let mut point = [0.0; super::MOST_AXES + 1];
        point[0] = 1.0;
        for (other, values) in self.variables.iter().enumerate().rev() {
            if other != axis {
                point[other + 1] = values[number % values.len()];
                number /= values.len();
            }
        }
        let times = |col: usize| -> f64 {
            let entries = self.form.col(col).iter().zip(&point);
            entries.map(|(entry, u)| entry * u).sum()
        };
        [
            (0..self.form.cols()).map(|k| point[k] * times(k)).sum(),
            2.0 * times(axis + 1),
            self.form[(axis + 1, axis + 1)],
        ]
    }

    fn tabulate(&mut self, axis: usize) {
        let size = self.form.rows();
        let is_used = |k: usize| self.form.col(k).iter().any(|&entry| entry != 0.0);
        if matches!(self.effect, Effect::Turn(None))
            && (1..size).all(|k| k == axis + 1 || !is_used(k))
        {
            let points = self.variables[axis];
            let (mut angles, mut table) = (points.to_vec(), vec![Complex64::ONE; points.len()]);
            phases::parabola(&mut angles, self.on_line(axis, 0), points);
            phases::turn(&mut table, &angles, self.gain);
            self.effect = Effect::Table(table);
        }
    }
}

impl<'a> Sweep<'a> {
    fn along(&mut self, axis: usize) -> &mut Vec<Action<'a>> {
        if self.passes.last().is_none_or(|pass| pass.0 != axis) {
            self.passes.push((axis, Vec::new()));
        }
        &mut self.passes.last_mut().expect("just added").1
    }

    /// To wave numbers, or back. A multiplier must come between the two.
    pub fn transform(&mut self, axis: usize) {
        let is_back = self.is_transformed[axis];
        self.is_transformed[axis] = !is_back;
        if !is_back {
            self.gain /= self.torus.circles[axis].offsets.len() as f64;
        }
        self.along(axis).push(Action::Transform { is_back });
    }

    fn multiply(&mut self, mut form: Form, effect: Effect<'a>) {
        form.symmetrise();
        let circles = self.torus.circles.iter().zip(&self.is_transformed);
        let variable = |(circle, &is_transformed): (&'a Arc<Circle>, _)| match is_transformed {
            true => &circle.wavenumbers[..],
            false => &circle.offsets[..],
        };
        let new = Multiplier {
            variables: circles.map(variable).collect(),
            gain: std::mem::replace(&mut self.gain, 1.0),
            form,
            effect,
        };
        let actions = &mut self.passes.last_mut().expect("there is a first").1;
        match (actions.last_mut(), &new.effect) {
            (Some(Action::Multiply(last)), Effect::Turn(None))
                if matches!(last.effect, Effect::Turn(_)) =>
            {
                last.form.add_block(0, 0, 1.0, &new.form);
                last.gain *= new.gain;
            }
            _ => actions.push(Action::Multiply(new)),
        }
    }

    /// Multiplies by exp(i·form).
    pub fn turn(&mut self, form: Form) {
        if form.largest() != 0.0 || self.gain != 1.0 {
            self.multiply(form, Effect::Turn(None));
        }
    }

    /// The same with more phases. No axis may be transformed.
    pub fn turn_with(&mut self, form: Form, local: Local<'a>) {
        self.along(self.is_transformed.len() - 1);
        self.multiply(form, Effect::Turn(Some(local)));
    }

    /// Multiplies by a function of the form.
    pub fn weigh(&mut self, form: Form, function: fn(f64) -> f64) {
        self.multiply(form, Effect::Weigh(function));
    }

    pub fn apply(self, values: &mut [Complex64]) {
        for (axis, mut actions) in self.passes.into_iter().filter(|pass| !pass.1.is_empty()) {
            for action in &mut actions {
                if let Action::Multiply(multiplier) = action {
                    multiplier.tabulate(axis);
                }
            }
            self.torus.pass(values, axis, &actions);
        }
    }
}
