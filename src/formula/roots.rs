//! Finds numerically where a function of one variable crosses given levels.

/// The most crossings listed for one function.
pub(super) const MAX_CROSSINGS: usize = 20_000;
/// The nearest to 0 and the farthest that are looked at.
const NEAREST: f64 = 1e-30;
const FARTHEST: f64 = 1e30;
/// How often the samples are doubled before the crossings count as endless.
const REFINEMENTS: usize = 6;
const MAX_SAMPLES: usize = 2_000_000;
const MAX_DIPS: usize = 200;

#[derive(Clone, Copy)]
pub(super) enum Levels<'a> {
    Zero,
    /// The whole numbers plus this offset.
    Steps(f64),
    /// Ascending.
    Listed(&'a [f64]),
}

impl Levels<'_> {
    /// The levels from `a` to `b`, ends included; `None` if there are too many.
    pub fn between(self, a: f64, b: f64) -> Option<Vec<f64>> {
        let (low, high) = (a.min(b), a.max(b));
        let listed = match self {
            Self::Zero => &[0.0],
            Self::Listed(levels) => levels,
            Self::Steps(offset) => {
                let (first, last) = ((low - offset).ceil(), (high - offset).floor());
                let count = last - first + 1.0;
                return (count <= MAX_CROSSINGS as f64).then(|| {
                    (0..count as usize)
                        .map(|k| first + k as f64 + offset)
                        .collect()
                });
            }
        };
        Some(
            listed[listed.partition_point(|&l| l < low)..listed.partition_point(|&l| l <= high)]
                .to_vec(),
        )
    }
}

#[derive(Clone, Copy)]
pub(super) struct Sample {
    pub x: f64,
    /// NaN where the function is undefined.
    pub value: f64,
    /// The value is lost in the rounding of the terms it is the difference of.
    pub is_noise: bool,
    /// The function counts here: it is not in a branch that is not taken.
    pub counts: bool,
}

pub(super) type Function<'a> = dyn Fn(&[f64]) -> Vec<Sample> + 'a;

#[derive(Default)]
pub(super) struct Found {
    pub crossings: Vec<f64>,
    /// Sharp minima of the modulus that stay clear of 0.
    pub dips: Vec<f64>,
}

/// `cuts` ascend from one end of the range to the other, through the points near which the
/// function may change quickly. `None` if there are more than `most` crossings, or no end to them.
pub(super) fn search(
    function: &Function,
    levels: Levels,
    cuts: &[f64],
    most: usize,
) -> Option<Found> {
    let mut samples = function(&first_points(cuts));
    let mut found = Found::default();
    if matches!(levels, Levels::Zero) {
        explore_dips(function, &mut samples, &mut found.dips);
    }
    let mut count = brackets(&samples, levels, most)?.len();
    for _ in 0..REFINEMENTS {
        if samples.len() > MAX_SAMPLES {
            break;
        }
        // Not midway, so that the samples do not fall in step with a periodic function.
        let between: Vec<f64> = samples
            .windows(2)
            .map(|p| p[0].x + 0.437 * (p[1].x - p[0].x))
            .collect();
        merge(&mut samples, function(&between));
        let brackets = brackets(&samples, levels, most)?;
        if brackets.len() == count {
            let located = brackets
                .iter()
                .filter_map(|&(a, b, level)| bisect(function, a, b, level, cuts));
            found.crossings = located.collect();
            return Some(found);
        }
        count = brackets.len();
    }
    None
}

fn merge(samples: &mut Vec<Sample>, more: Vec<Sample>) {
    samples.extend(more);
    samples.sort_by(|a, b| a.x.total_cmp(&b.x));
    samples.dedup_by_key(|sample| sample.x);
}

/// Even points in each piece, and points that close in on its ends geometrically.
fn first_points(cuts: &[f64]) -> Vec<f64> {
    let (even, ratio) = if cuts.len() > 50 {
        (8, 64.0)
    } else {
        (100, 2.0)
    };
    let mut points: Vec<f64> = cuts.iter().copied().filter(|cut| cut.is_finite()).collect();
    for piece in cuts.windows(2) {
        let width = piece[1] - piece[0];
        if width.is_finite() {
            points.extend(
                (0..even).map(|k| piece[0] + width * (f64::from(k) + 0.382) / f64::from(even)),
            );
        }
        for (end, inward) in [(piece[0], 1.0), (piece[1], -1.0)] {
            let mut distance = (1e-13 * end.abs()).max(NEAREST);
            while distance < (0.5 * width).min(FARTHEST) {
                points.push(end + inward * distance);
                distance *= ratio;
            }
        }
    }
    points.sort_by(f64::total_cmp);
    points.dedup();
    points
}

/// Follows each local minimum of the modulus down, since two close roots may hide in it.
fn explore_dips(function: &Function, samples: &mut Vec<Sample>, dips: &mut Vec<f64>) {
    let is_dip = |s: &&[Sample]| {
        let ratios = [s[0].value / s[1].value, s[2].value / s[1].value];
        s[1].counts
            && !s[1].is_noise
            && ratios.iter().all(|&r| r > 1.0)
            && ratios.iter().any(|&r| r > 1.001)
    };
    let mut bottoms = Vec::new();
    for around in samples.windows(3).filter(is_dip).take(MAX_DIPS) {
        let depth = |sample: &Sample| sample.value / around[1].value;
        let (mut best, mut low, mut high) = (around[1], around[0].x, around[2].x);
        for _ in 0..25 {
            let step = (high - low) / 8.0;
            let trials = function(&[1., 2., 3., 4., 5., 6., 7.].map(|k| low + k * step));
            best = trials.into_iter().fold(best, |best, trial| {
                if depth(&trial) < depth(&best) {
                    trial
                } else {
                    best
                }
            });
            (low, high) = (low.max(best.x - step), high.min(best.x + step));
        }
        if (0.0..0.5).contains(&depth(&best)) {
            dips.push(best.x);
        }
        bottoms.push(best);
    }
    merge(samples, bottoms);
}

/// Pairs of samples with a level between them.
fn brackets(samples: &[Sample], levels: Levels, most: usize) -> Option<Vec<(Sample, Sample, f64)>> {
    let mut brackets = Vec::new();
    let mut previous: Option<usize> = None;
    for (index, &sample) in samples.iter().enumerate() {
        if sample.value.is_nan() {
            previous = None;
            continue;
        }
        if matches!(levels, Levels::Zero) && sample.is_noise {
            continue;
        }
        let Some(earlier) = previous.replace(index) else {
            continue;
        };
        let before = samples[earlier];
        if !(before.counts || sample.counts) {
            continue;
        }
        let crossed = |level: &f64| (before.value < *level) != (sample.value < *level);
        let count = brackets.len();
        brackets.extend(
            levels
                .between(before.value, sample.value)?
                .into_iter()
                .filter(crossed)
                .map(|level| (before, sample, level)),
        );
        // A lone zero that is touched and not crossed, as by the x² in sqrt(x²).
        if brackets.len() == count && index == earlier + 2 {
            brackets.push((samples[index - 1], samples[index - 1], 0.0));
        }
        if brackets.len() > most {
            return None;
        }
    }
    Some(brackets)
}

/// The crossing to rounding, or the cut that it cannot be told from.
fn bisect(
    function: &Function,
    mut low: Sample,
    mut high: Sample,
    level: f64,
    cuts: &[f64],
) -> Option<f64> {
    for _ in 0..200 {
        let x = 0.5 * (low.x + high.x);
        if x <= low.x || x >= high.x {
            break;
        }
        let middle = function(&[x])[0];
        if (middle.value < level) == (low.value < level) {
            low = middle;
        } else {
            high = middle;
        }
    }
    let best = if (low.value - level).abs() < (high.value - level).abs() {
        low
    } else {
        high
    };
    let next = cuts
        .partition_point(|&cut| cut < best.x)
        .clamp(1, cuts.len() - 1);
    let is_same = |cut: &f64| {
        cut.is_finite()
            && ((cut - best.x).abs() <= (1e-14 * cut.abs()).max(NEAREST) || {
                // Within the stretch where rounding hides the function's sign.
                let there = function(&[*cut, 0.5 * (cut + best.x)]);
                level == 0.0 && there.iter().all(|sample| sample.is_noise)
            })
    };
    (low.counts || high.counts).then(|| {
        cuts[next - 1..=next]
            .iter()
            .copied()
            .find(is_same)
            .unwrap_or(best.x)
    })
}
