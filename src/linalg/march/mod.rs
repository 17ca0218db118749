//! Carries fronts across smooth stretches as an initial-value problem, where eliminating an
//! element would cost (degree × channels)³ for every few radians.
//!
//! A step solves each channel exactly in a constant reference potential, and treats the rest as
//! kicks at the midpoints of 1, 2, … K equal parts. That rule is symmetric, so extrapolating in the
//! square of the part's length gives order 2K (Deuflhard). It takes only products with the
//! potential, which may be sparse, and all columns at all energies go through them side by side.

mod bundle;
mod kernel;
mod segment;
mod step;

use super::{Front, Scalar, widest};
use bundle::Bundle;
pub use segment::Segment;
use step::Stepper;

/// The energies that are best marched together: enough to pay for a step's tables, and no more,
/// since they share one reference potential.
pub fn energies_per_march(channels: usize) -> usize {
    (512 / channels).clamp(1, 64)
}

/// Advances each front at its energy across consecutive segments. The pivots are not tallied.
pub fn march<T: Scalar>(fronts: &mut [Front<T>], energies: &[f64], segments: &[Segment<T>]) {
    let Some(first) = segments.first() else {
        return;
    };
    let width = widest();
    let mut bundle = Bundle::new(fronts, energies, first);
    let mut stepper = Stepper::new(energies, width);
    for segment in segments {
        bundle.enter(segment);
        stepper.enter(segment);
        while let Some(step) = stepper.next(segment) {
            // Rounding errors grow with the fastest solution, until the columns are made independent again.
            if bundle.advance(segment, step, width) > segment.most_growth() {
                bundle.settle(fronts, None);
            }
        }
        if let Some(rotation) = &segment.rotation {
            bundle.settle(fronts, Some(rotation));
        }
    }
    bundle.settle(fronts, None);
}
