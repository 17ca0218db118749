//! Grids whose points were evenly spaced, in x or in ln x, before they were printed with few digits.

/// How far each point is from that progression. `None` unless all are within their last digit, whose
/// `units` these are, and some are off it.
pub fn offsets(grid: &[f64], units: &[f64]) -> Option<Vec<f64>> {
    type Scale = [fn(f64) -> f64; 2];
    let scales: [Scale; 2] = [[|x| x, |u| u], [f64::ln, f64::exp]];
    scales.into_iter().find_map(|[forth, back]| {
        // A straight line by least squares, with each point weighted by its digits.
        let coarsest = units.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        let weight = |k: usize| {
            let unit = if units[k] > 0.0 { units[k] } else { coarsest };
            (coarsest / (forth(grid[k] + unit) - forth(grid[k]))).powi(2)
        };
        let weights: Vec<f64> = (0..grid.len()).map(weight).collect();
        let mean = |term: &dyn Fn(usize) -> f64| {
            let terms = weights
                .iter()
                .enumerate()
                .map(|(k, weight)| weight * term(k));
            terms.sum::<f64>() / weights.iter().sum::<f64>()
        };
        let (middle, centre) = (mean(&|k| k as f64), mean(&|k| forth(grid[k])));
        let step = mean(&|k| (k as f64 - middle) * (forth(grid[k]) - centre))
            / mean(&|k| (k as f64 - middle).powi(2));
        let offset = |(k, x): (usize, &f64)| x - back(centre + step * (k as f64 - middle));
        let offsets: Vec<f64> = grid.iter().enumerate().map(offset).collect();
        let shares = || {
            offsets
                .iter()
                .zip(units)
                .map(|(offset, &unit)| offset.abs() / if unit > 0.0 { unit } else { coarsest })
        };
        (shares().all(|share| share < 1.0) && shares().any(|share| share > 0.1)).then_some(offsets)
    })
}
