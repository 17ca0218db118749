//! H and the mass of a space as banded matrices, for solving with combinations of the two.

use num_complex::Complex64;

use super::domain::{Domain, Edge};
use super::space::Space;
use crate::linalg::{Lanes, Skyline};
use crate::model::Side;

#[derive(Default)]
pub struct System {
    pub skyline: Skyline,
    /// The row of each unknown. One that is held at zero has the row past the last, and the two
    /// ends of a ring share theirs.
    pub rows: Vec<usize>,
    /// Whether the channels are solved together. If not, the entries between them are left out.
    pub is_coupled: bool,
    steady: Vec<Complex64>,
    mass: Vec<Complex64>,
}

impl System {
    pub fn new(domain: &Domain, space: &Space, is_coupled: bool) -> Self {
        let (n, size, count) = (space.channels, space.size(), space.degree + 1);
        let is_ring = domain.edges[0] == Edge::Periodic;
        let free = usize::from(is_ring || domain.is_held(Side::Left))
            ..size - usize::from(domain.is_held(Side::Right));
        let total = n * free.len();
        let row = |unknown: usize| {
            let (channel, node) = (unknown / size, unknown % size);
            match if is_ring && node == 0 { size - 1 } else { node } {
                node if !free.contains(&node) => total,
                node if is_coupled => (node - free.start) * n + channel,
                node => channel * free.len() + node - free.start,
            }
        };
        let rows: Vec<usize> = (0..n * size).map(row).collect();
        let mut first: Vec<usize> = (0..total).collect();
        for (element, channel) in (0..space.elements()).flat_map(|e| (0..n).map(move |c| (e, c))) {
            let leading = if is_coupled { 0 } else { channel };
            let lowest = *rows[space.part(element, leading)]
                .iter()
                .min()
                .unwrap_or(&total);
            for &row in rows[space.part(element, channel)]
                .iter()
                .filter(|&&row| row < total)
            {
                first[row] = first[row].min(lowest);
            }
        }
        let skyline = Skyline::new(first);
        let mut system = Self {
            steady: Vec::new(),
            mass: vec![Complex64::ZERO; total + 1],
            skyline,
            rows,
            is_coupled,
        };
        for (unknown, &row) in system.rows.iter().enumerate() {
            system.mass[row] += space.mass[unknown % size];
        }
        let mut steady = vec![Complex64::ZERO; system.skyline.entries()];
        let mut add = |[i, j]: [usize; 2], [a, b]: [usize; 2], value: Complex64| {
            if let Some(index) = system.index(i * size + a, j * size + b) {
                steady[index] += value;
            }
        };
        for (element, [re, im]) in space.kinetic.iter().enumerate() {
            let base = element * space.degree;
            for a in 0..count {
                let point = element * count + a;
                for b in 0..count {
                    let value =
                        Complex64::new(re[a * count + b], *im.get(a * count + b).unwrap_or(&0.0));
                    (0..n).for_each(|channel| add([channel; 2], [base + a, base + b], value));
                    for (&channels, value) in space.coupling.at(point).filter(|_| is_coupled) {
                        let value = value * space.rule.slopes[a * count + b];
                        add(channels, [base + a, base + b], value);
                        add(channels, [base + b, base + a], -value);
                    }
                }
                for (&channels, value) in space.potential.at(point) {
                    add(channels, [base + a; 2], value * space.shares[point]);
                }
            }
        }
        for contact in &space.contacts {
            contact
                .matrix
                .at(0)
                .for_each(|(&channels, &value)| add(channels, [contact.node; 2], value));
        }
        system.steady = steady;
        system
    }

    /// Where the entry between two unknowns is stored, if it is.
    #[inline(always)]
    pub fn index(&self, left: usize, right: usize) -> Option<usize> {
        let row = self.rows[left];
        (row < self.skyline.rows()).then(|| self.skyline.index(row, self.rows[right]))?
    }

    /// The entries of `of_energy`·H + `of_mass`·M, with H less its terms in t.
    #[inline(always)]
    pub fn combine<const L: usize, const W: usize>(
        &self,
        of_energy: Lanes<L, W>,
        of_mass: Lanes<L, W>,
        entries: &mut Vec<Lanes<L, W>>,
    ) {
        entries.resize(self.steady.len(), Lanes::ZERO);
        for (entry, &value) in entries.iter_mut().zip(&self.steady) {
            *entry = of_energy * value;
        }
        for (row, &mass) in self.mass.iter().enumerate().take(self.skyline.rows()) {
            if let Some(index) = self.skyline.index(row, row) {
                entries[index] += of_mass * mass;
            }
        }
    }
}
