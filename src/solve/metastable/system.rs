//! The discrete equation of a tile, closed by outgoing waves.

use num_complex::Complex64 as C;

use super::exits::{Exit, exit};
use super::tiles::Tile;
use crate::fem::{Crossing, Design, Limit};
use crate::linalg::{Chain, Link, RootFinder};
use crate::model::{Fault, Side};
use crate::solve::scattering::{Layout, Setting};
use crate::solve::tails::{Matching, Port};

pub struct System<'a> {
    pub layout: Layout<'a>,
    pub chain: Chain<C>,
    /// The part of the mesh that lies on the real axis.
    pub real_span: [f64; 2],
    thresholds: Vec<C>,
    sheet: f64,
}

pub fn exits(
    setting: &Setting,
    tile: &Tile,
    level: usize,
    cover: &[f64],
) -> Result<[Option<Exit>; 2], Fault> {
    let [left, right] = setting.tails.each_ref().map(|tail| {
        let tail = tail.as_ref()?;
        let cover = cover
            .iter()
            .map(|&z| tail.position(z))
            .fold(f64::NEG_INFINITY, f64::max);
        Some(exit(tail, tile, setting.accuracy(), level, cover))
    });
    Ok([left.transpose()?, right.transpose()?])
}

impl<'a> System<'a> {
    /// `fixed` asks for the deck's own mesh.
    pub fn new(
        setting: &'a Setting<'a>,
        tile: &Tile,
        exits: &[Option<Exit>; 2],
        level: usize,
        fixed: bool,
    ) -> Result<Self, Fault> {
        let problem = setting.problem;
        let magnification: f64 = exits.iter().flatten().map(|exit| exit.magnification).sum();
        let design = Design {
            energies: [tile.low.re, tile.high.re - 2.0 * tile.low.im.min(0.0)],
            accuracy: (setting.accuracy() * (-magnification).exp()).max(1e-18),
            level,
            ports: [None; 2],
            crossing: Crossing::Elements,
        };
        let radii = exits
            .each_ref()
            .map(|exit| exit.as_ref().map(|exit| exit.radius));
        let mut layout = Layout::new(setting, design, radii, fixed)?;
        let real_span = layout.mesh.span();
        let real = |layout: &Layout| layout.assembler().chain::<f64>(tile.low != tile.high);
        let mut links: Vec<Link<C>> = match problem.coefficients.is_complex() {
            true => layout.assembler().chain::<C>(false)?.links().to_vec(),
            false => real(&layout)?
                .links()
                .iter()
                .map(Link::to_complex)
                .collect(),
        };
        for (side, (tail, exit)) in Side::BOTH.into_iter().zip(setting.tails.iter().zip(exits)) {
            let (Some(tail), Some(Exit { ray: Some(ray), .. })) = (tail, exit) else {
                continue;
            };
            let from = real_span[side as usize];
            let end = ray.end() + (tail.position(from) - ray.from);
            let added = layout.mesh.extend(side, &ray.nodes[1..], 12 + 2 * level);
            layout.mesh.limits[side as usize] = Limit::Bent {
                from,
                turn: ray.turn,
            };
            links.splice(
                added.start..added.start,
                layout.assembler().links(added, false)?,
            );
            let weights = problem
                .coefficients
                .continued_weights(from, &[end * side.outward()]);
            let stiffness = weights.ok_or_else(Fault::not_analytic)?[1][0];
            layout.matchings[side as usize] = Some(Matching::uncorrected(tail, end, stiffness));
        }
        Ok(Self {
            chain: Chain::new(links),
            thresholds: setting
                .tails()
                .flat_map(|tail| &tail.channels)
                .map(|channel| channel.threshold)
                .collect(),
            sheet: tile.sheet,
            layout,
            real_span,
        })
    }

    pub fn ports(&self, energy: C) -> Result<[Option<Port>; 2], Fault> {
        self.layout
            .ports(|matching| matching.analytic(energy, self.sheet))
    }

    pub fn with_finder<R>(&self, work: impl FnOnce(&RootFinder<Fault>) -> R) -> R {
        work(&RootFinder {
            chain: &self.chain,
            ends: &|energy| {
                let ports = self.ports(energy)?;
                let factor = ports
                    .iter()
                    .flatten()
                    .map(|port| port.log_determinant)
                    .sum();
                Ok((self.layout.closure(&ports, energy)?, factor))
            },
            room: &|energy| {
                self.thresholds
                    .iter()
                    .map(|threshold| (energy - threshold).norm())
                    .fold(f64::INFINITY, f64::min)
            },
        })
    }
}
