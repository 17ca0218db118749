//! Counts and locates the poles of a window.

use num_complex::Complex64 as C;

use super::system::{System, exits};
use super::tiles::{Tile, Window, tiles};
use crate::linalg::Root;
use crate::model::{Fault, Outcome, Progress};
use crate::solve::scattering::Setting;

const MOST_HALVINGS: usize = 8;
/// The logarithm of the factor by which errors may be magnified before nothing is left of a pole.
const LARGEST_MAGNIFICATION: f64 = 28.0;

/// Poles at one energy.
#[derive(Clone, Copy, Debug)]
pub struct Cluster {
    pub energy: C,
    pub count: usize,
    pub sheet: f64,
    /// Within this distance there is no other.
    pub reach: f64,
}

pub fn search(
    setting: &Setting,
    window: Window,
    progress: &dyn Progress,
    outcome: &mut Outcome,
) -> Result<Vec<Cluster>, Fault> {
    let mut pending: Vec<(Tile, usize)> = tiles(setting, window, outcome)?
        .into_iter()
        .map(|tile| (tile, 0))
        .collect();
    let (mut clusters, thresholds) = (Vec::new(), setting.thresholds());
    while let Some((mut tile, depth)) = pending.pop() {
        progress.begin(
            &format!("poles from E = {:.3e} to {:.3e}", tile.low.re, tile.high.re),
            1,
        );
        let flaws = |tile: &Tile| {
            let exits = exits(setting, tile, 0, &[])?;
            let exits = || exits.iter().flatten();
            let makeshift = exits().any(|exit| exit.is_makeshift);
            let magnification = if makeshift {
                exits().map(|exit| exit.magnification).sum()
            } else {
                0.0
            };
            Ok::<_, Fault>((
                makeshift,
                exits().any(|exit| exit.is_makeshift && exit.is_slow),
                magnification,
            ))
        };
        let (makeshift, far, _) = flaws(&tile)?;
        // Beside its left and its right threshold a tile may need different rays. On the real
        // axis a slow tail needs a radius that grows without bound toward a threshold.
        let distances = [tile.low.re, tile.high.re].map(|edge| {
            thresholds
                .iter()
                .map(|threshold| (edge - threshold).abs())
                .fold(f64::INFINITY, f64::min)
        });
        let uneven = far && distances[0].min(distances[1]) < 0.1 * (tile.high.re - tile.low.re);
        if uneven && depth == MOST_HALVINGS {
            outcome.warnings.push(format!("poles with {:.4e} < Re E < {:.4e} are not sought: the tail is slow and not analytic, and a threshold is near", tile.low.re, tile.high.re));
            continue;
        }
        if uneven || (makeshift && depth < 2) {
            pending.extend(tile.halves().map(|half| (half, depth + 1)));
            continue;
        }
        let (deepest, mut roots) = (tile.low.im, None);
        for attempt in 0..12 {
            if flaws(&tile)?.2 < LARGEST_MAGNIFICATION {
                roots = agreed_roots(setting, &tile)?;
            }
            if roots.is_some() {
                break;
            }
            // First in case a pole is on the edge, then to where rounding does not swamp the waves.
            tile.low.im *= if attempt == 0 { 1.013 } else { 0.5 };
            if tile.low.im >= tile.high.im {
                break;
            }
        }
        if roots.is_none() || tile.low.im > deepest.max(window.0[0].im) {
            outcome.miss_tolerance(format!(
                "for {:.4e} < Re E < {:.4e}, poles below Im E = {:.2e} are out of reach: their waves grow too fast. A broad pole needs a tail that is one analytic formula, or ends",
                tile.low.re,
                tile.high.re,
                if roots.is_some() { tile.low.im } else { 0.0 }
            ));
        }
        let roots = roots.unwrap_or_default();
        let size = (tile.high - tile.low).norm();
        let mut left: Vec<C> = roots.iter().map(|root| root.energy).collect();
        while let Some(&energy) = left.first() {
            let same = |other: &C| (other - energy).norm() <= 1e-8 * energy.norm();
            let others = roots
                .iter()
                .map(|root| root.energy)
                .filter(|other| !same(other));
            clusters.push(Cluster {
                count: left.iter().filter(|other| same(other)).count(),
                reach: others
                    .map(|other| 0.4 * (other - energy).norm())
                    .fold(0.1 * size, f64::min),
                sheet: tile.sheet,
                energy,
            });
            left.retain(|other| !same(other));
        }
    }
    Ok(clusters)
}

/// The roots in a tile, if two levels in a row count as many.
fn agreed_roots(setting: &Setting, tile: &Tile) -> Result<Option<Vec<Root>>, Fault> {
    let count = |level: usize| {
        let system = System::new(
            setting,
            tile,
            &exits(setting, tile, level, &[])?,
            level,
            false,
        )?;
        let contour = system
            .with_finder(|finder| finder.contour(tile.low, tile.high))
            .ok();
        Ok::<_, Fault>(contour.map(|contour| (system, contour)))
    };
    let (mut coarse, mut fine) = rayon::join(|| count(0), || count(1));
    for level in 2..4 {
        let (Some((system, contour)), Some(richer)) = (coarse?, fine?) else {
            return Ok(None);
        };
        if contour.count() == richer.1.count() {
            return Ok(system
                .with_finder(|finder| finder.roots(&contour, &[]))
                .ok());
        }
        (coarse, fine) = (
            Ok(Some(richer)),
            if level < 3 { count(level) } else { Ok(None) },
        );
    }
    Ok(None)
}
