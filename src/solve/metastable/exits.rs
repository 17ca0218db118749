//! How the mesh of a tile ends toward one tail.

use super::ray::Ray;
use super::tiles::Tile;
use crate::model::Fault;
use crate::solve::tails::{Radius, Tail};

pub struct Exit {
    /// Where the real axis ends.
    pub radius: Radius,
    pub ray: Option<Ray>,
    /// The logarithm of the factor by which the growing wave magnifies errors.
    pub magnification: f64,
    /// Neither the real axis nor a ray is sure to do.
    pub is_makeshift: bool,
    /// The remainder does not become negligible within a few dozen wavelengths.
    pub is_slow: bool,
}

/// `cover` is a radius that the real axis must reach.
pub fn exit(
    tail: &Tail,
    tile: &Tile,
    accuracy: f64,
    level: usize,
    cover: f64,
) -> Result<Exit, Fault> {
    let channels = tile.channels(tail);
    let growth = channels
        .iter()
        .map(|channel| -channel.momentum.im)
        .fold(0.0, f64::max);
    let fastest = channels
        .iter()
        .map(|channel| channel.momentum.norm())
        .fold(0.0, f64::max);
    let (deep, stretch) = (
        accuracy * 0.01f64.powi(level as i32),
        1.0 + 0.3 * level as f64,
    );
    let along_axis = |at: f64, corrected: bool| Exit {
        radius: Radius {
            at: at.max(cover),
            corrected,
        },
        ray: None,
        magnification: 2.0 * growth * (at.max(cover) - tail.start),
        is_makeshift: false,
        is_slow: false,
    };
    let negligible = tail.negligible_radius(&channels, deep, growth);
    let short = negligible
        .filter(|at| (at - tail.start) * fastest < 300.0)
        .map(|at| along_axis(at, false));
    if let Some(exit) = short.filter(|exit| exit.magnification < 7.0 || exit.radius.at == cover) {
        return Ok(exit);
    }
    let corrected = |energy| {
        let radius = tail.radius(energy, accuracy)?;
        let at = match radius.corrected {
            true => tail.start + (radius.at - tail.start) * stretch,
            false => negligible
                .unwrap_or(radius.at * stretch)
                .min(3.0 * stretch * radius.at.abs() + 30.0 / fastest),
        };
        Ok::<_, Fault>(along_axis(at, radius.corrected))
    };
    // A narrow pole stays on the real axis, where its flux keeps its relative accuracy.
    if tile.low == tile.high && growth < 1e-2 * fastest {
        let exit = corrected(tile.low)?;
        if exit.magnification < 7.0 {
            return Ok(exit);
        }
    }
    let reach = (tail.bulk_radius() - tail.start)
        .min(1.5 / growth)
        .max(0.3 / fastest);
    let from = (tail.start + stretch * reach).max(cover);
    // 45° is the steepest along which a Gaussian still decays, and the last resort.
    let angles = [42.0, 54.0, 30.0, 18.0, 9.0, 45.0]
        .map(|degrees: f64| (degrees - level as f64).to_radians());
    let rays = angles
        .into_iter()
        .filter_map(|angle| Ray::march(tail, &channels, from, angle, deep));
    if let Some(ray) = rays.take(2).min_by_key(|ray| ray.nodes.len()) {
        return Ok(Exit {
            ray: Some(ray),
            ..along_axis(from, false)
        });
    }
    let [left, right] = [tile.low.re, tile.high.re].map(|energy| corrected(energy.into()));
    let exit = std::cmp::max_by(left?, right?, |a, b| a.radius.at.total_cmp(&b.radius.at));
    Ok(Exit {
        is_makeshift: true,
        is_slow: tail
            .negligible_radius(&channels, accuracy, 0.0)
            .is_none_or(|at| (at - tail.start) * fastest > 300.0),
        ..exit
    })
}
