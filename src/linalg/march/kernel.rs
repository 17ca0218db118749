//! One step for a few columns at a time, in vector instructions.

use super::segment::{BLOCK, Pattern};
use super::step::Step;
use crate::linalg::lanes::{Eight, vectorised, widest};

/// The exact flow of Φ″ = r·Φ: Φ → cΦ + sΦ′ and Φ′ → dΦ + cΦ′, as [c, s, d].
/// Lane k belongs to the rule with k + 1 parts.
#[derive(Clone, Copy)]
pub(super) struct Drift {
    over_half_a_part: [Eight; 3],
    over_a_part: [Eight; 3],
}

/// Up to 32 columns. A row of Φ or Φ′ is as many vectors as there are of energies.
pub(super) struct Strip {
    pub values: Vec<Eight>,
    pub slopes: Vec<Eight>,
    pub energies: Vec<Eight>,
}

#[derive(Default)]
pub(super) struct Workspace(Vec<Eight>);

impl Drift {
    /// `rate` bounds the square roots of the references.
    pub fn tabulate(references: &[f64], length: f64, rate: f64, drifts: &mut Vec<Self>) {
        match widest() {
            8 => Self::tabulate_in::<8>(references, length, rate, drifts),
            4 => Self::tabulate_in::<4>(references, length, rate, drifts),
            _ => Self::tabulate_in::<1>(references, length, rate, drifts),
        }
    }

    /// Taylor series over a span so short that nine terms do, doubled until it is long enough.
    fn tabulate_in<const W: usize>(
        references: &[f64],
        length: f64,
        rate: f64,
        drifts: &mut Vec<Self>,
    ) {
        const RATIOS: [[f64; 2]; 9] = {
            let (mut ratios, mut k) = ([[0.0; 2]; 9], 0);
            while k < 9 {
                let even = (18 - 2 * k) as f64;
                ratios[k] = [1.0 / (even * (even - 1.0)), 1.0 / (even * (even + 1.0))];
                k += 1;
            }
            ratios
        };
        let doublings = (0.5 * rate * length).log2().ceil().clamp(0.0, 10.0) as i32;
        let shortest = length * 0.5f64.powi(doublings + 1);
        let spans = Eight(std::array::from_fn(|lane| shortest / (lane + 1) as f64));
        drifts.clear();
        vectorised::<W, _>(
            #[inline(always)]
            || {
                let one = Eight::splat(1.0);
                for &reference in references {
                    let slope = spans.scaled::<W>(reference);
                    let square = slope.times::<W>(spans);
                    let (mut even, mut odd) = (one, one);
                    for [to_even, to_odd] in RATIOS {
                        even = square.scaled::<W>(to_even).mul_add::<W>(even, one);
                        odd = square.scaled::<W>(to_odd).mul_add::<W>(odd, one);
                    }
                    let mut flow = [even, odd.times::<W>(spans), odd.times::<W>(slope)];
                    for _ in 0..doublings {
                        flow = doubled::<W>(flow);
                    }
                    drifts.push(Self {
                        over_half_a_part: flow,
                        over_a_part: doubled::<W>(flow),
                    });
                }
            },
        );
    }

    /// Of a closed channel over the whole step; 1 for an open one.
    pub fn growth(&self) -> f64 {
        self.over_a_part[0].0[0].max(1.0)
    }
}

#[inline(always)]
fn doubled<const W: usize>([c, s, d]: [Eight; 3]) -> [Eight; 3] {
    let (twice, diagonal) = (c.scaled::<W>(2.0), s.scaled::<W>(2.0));
    [
        diagonal.mul_add::<W>(d, Eight::splat(1.0)),
        twice.times::<W>(s),
        twice.times::<W>(d),
    ]
}

#[inline(always)]
fn drifted<const W: usize>([c, s, d]: [f64; 3], value: Eight, slope: Eight) -> (Eight, Eight) {
    (
        value.mul_add::<W>(Eight::splat(c), slope.scaled::<W>(s)),
        value.mul_add::<W>(Eight::splat(d), slope.scaled::<W>(c)),
    )
}

#[inline(always)]
fn lane(flow: &[Eight; 3], rule: usize) -> [f64; 3] {
    [
        flow[0].0[rule % 8],
        flow[1].0[rule % 8],
        flow[2].0[rule % 8],
    ]
}

impl Strip {
    /// `vectors` is 1, 2 or 4.
    pub fn new(rows: usize, vectors: usize) -> Self {
        let zeros = |count: usize| vec![Eight::ZERO; count];
        Self {
            values: zeros(rows * vectors),
            slopes: zeros(rows * vectors),
            energies: zeros(vectors),
        }
    }

    /// Adds or drops rows of padding.
    pub fn resize(&mut self, rows: usize) {
        self.values.resize(rows * self.energies.len(), Eight::ZERO);
        self.slopes.resize(rows * self.energies.len(), Eight::ZERO);
    }

    /// Replaces Φ and Φ′ by the sum of each rule's result times its weight, and gives the
    /// largest norm of a column of Φ.
    pub fn combine(
        &mut self,
        pattern: &Pattern,
        step: &Step,
        weights: &[f64],
        workspace: &mut Workspace,
    ) -> f64 {
        match widest() {
            8 => self.combine_in::<8>(pattern, step, weights, workspace),
            4 => self.combine_in::<4>(pattern, step, weights, workspace),
            _ => self.combine_in::<1>(pattern, step, weights, workspace),
        }
    }

    fn combine_in<const W: usize>(
        &mut self,
        pattern: &Pattern,
        step: &Step,
        weights: &[f64],
        workspace: &mut Workspace,
    ) -> f64 {
        let work = match (self.energies.len(), pattern.group) {
            (1, 1) => Self::sum_rules::<W, 1, 1>,
            (2, 1) => Self::sum_rules::<W, 2, 1>,
            (_, 1) => Self::sum_rules::<W, 4, 1>,
            (1, _) => Self::sum_rules::<W, 1, BLOCK>,
            (2, _) => Self::sum_rules::<W, 2, BLOCK>,
            _ => Self::sum_rules::<W, 4, BLOCK>,
        };
        workspace
            .0
            .resize(workspace.0.len().max(5 * self.values.len()), Eight::ZERO);
        work(self, pattern, step, weights, &mut workspace.0)
    }

    /// `V` vectors in a row, and `R` rows in a group.
    fn sum_rules<const W: usize, const V: usize, const R: usize>(
        &mut self,
        pattern: &Pattern,
        step: &Step,
        weights: &[f64],
        workspace: &mut [Eight],
    ) -> f64 {
        let rows = pattern.rows;
        let start_values = &mut self.values.as_chunks_mut::<V>().0[..rows];
        let start_slopes = &mut self.slopes.as_chunks_mut::<V>().0[..rows];
        let (mut values, rest) = workspace.as_chunks_mut::<V>().0.split_at_mut(rows);
        let (mut next, rest) = rest.split_at_mut(rows);
        let (slopes, rest) = rest.split_at_mut(rows);
        let (value_sums, rest) = rest.split_at_mut(rows);
        let (slope_sums, drifts) = (&mut rest[..rows], &step.drifts[..rows]);
        let shifts: [Eight; V] =
            std::array::from_fn(|v| Eight(self.energies[v].0.map(|energy| step.energy - energy)));
        let squares = vectorised::<W, _>(
            #[inline(always)]
            || {
                let mut tables = step.table.entries().chunks_exact(step.table.rows());
                let mut squares = [Eight::ZERO; V];
                for (rule, &weight) in weights.iter().enumerate() {
                    for row in 0..rows {
                        let flow = lane(&drifts[row].over_half_a_part, rule);
                        for v in 0..V {
                            (values[row][v], slopes[row][v]) =
                                drifted::<W>(flow, start_values[row][v], start_slopes[row][v]);
                        }
                    }
                    for (part, table) in (0..=rule).zip(&mut tables) {
                        let kick = Kick {
                            pattern,
                            table,
                            drifts,
                            rule,
                            is_last: part == rule,
                            length: step.length / (rule + 1) as f64,
                        };
                        kick.apply::<W, V, R>(&shifts, values, next, slopes);
                        std::mem::swap(&mut values, &mut next);
                    }
                    let weight = Eight::splat(weight);
                    for row in 0..rows {
                        for v in 0..V {
                            let (value, slope) = match rule {
                                0 => (Eight::ZERO, Eight::ZERO),
                                _ => (value_sums[row][v], slope_sums[row][v]),
                            };
                            let value = values[row][v].mul_add::<W>(weight, value);
                            let slope = slopes[row][v].mul_add::<W>(weight, slope);
                            if rule + 1 < weights.len() {
                                (value_sums[row][v], slope_sums[row][v]) = (value, slope);
                            } else {
                                (start_values[row][v], start_slopes[row][v]) = (value, slope);
                                squares[v] = value.mul_add::<W>(value, squares[v]);
                            }
                        }
                    }
                }
                squares
            },
        );
        squares
            .iter()
            .flat_map(|square| square.0)
            .fold(0.0, f64::max)
            .sqrt()
    }
}

/// A kick, and the drift that follows it.
struct Kick<'a> {
    pattern: &'a Pattern,
    table: &'a [f64],
    drifts: &'a [Drift],
    rule: usize,
    is_last: bool,
    length: f64,
}

impl Kick<'_> {
    #[inline(always)]
    #[expect(
        clippy::needless_range_loop,
        reason = "plain loops are unrolled into registers"
    )]
    fn apply<const W: usize, const V: usize, const R: usize>(
        &self,
        shifts: &[Eight; V],
        values: &[[Eight; V]],
        next: &mut [[Eight; V]],
        slopes: &mut [[Eight; V]],
    ) {
        let (entries, mass) = (
            self.table.as_chunks::<R>().0,
            self.table[self.table.len() - 1],
        );
        let (mut shifts, length) = (*shifts, Eight::splat(self.length));
        for v in 0..V {
            shifts[v] = shifts[v].scaled::<W>(mass);
        }
        let own = values
            .as_chunks::<R>()
            .0
            .iter()
            .zip(self.drifts.as_chunks::<R>().0);
        let results = next
            .as_chunks_mut::<R>()
            .0
            .iter_mut()
            .zip(slopes.as_chunks_mut::<R>().0);
        let mut first = 0;
        for (((own, drifts), (next, slopes)), &end) in
            own.zip(results).zip(&self.pattern.starts[1..])
        {
            let mut forces = *own;
            for r in 0..R {
                for v in 0..V {
                    forces[r][v] = forces[r][v].times::<W>(shifts[v]);
                }
            }
            for (&col, entries) in self.pattern.columns[first..end]
                .iter()
                .zip(&entries[first..end])
            {
                let column = &values[col as usize];
                for r in 0..R {
                    let entry = Eight::splat(entries[r]);
                    for v in 0..V {
                        forces[r][v] = column[v].mul_add::<W>(entry, forces[r][v]);
                    }
                }
            }
            first = end;
            for r in 0..R {
                let flow = if self.is_last {
                    &drifts[r].over_half_a_part
                } else {
                    &drifts[r].over_a_part
                };
                let flow = lane(flow, self.rule);
                for v in 0..V {
                    let slope = forces[r][v].mul_add::<W>(length, slopes[r][v]);
                    (next[r][v], slopes[r][v]) = drifted::<W>(flow, own[r][v], slope);
                }
            }
        }
    }
}
