//! Special functions: Coulomb waves, the complex gamma function and Wigner symbols.

mod coulomb;
mod gamma;
mod scaled;
#[cfg(test)]
mod tests;
mod wigner;

pub use coulomb::{coulomb_fg, coulomb_outgoing};
pub use gamma::{coulomb_phase, ln_gamma};
pub use scaled::Scaled;
pub use wigner::{clebsch_gordan, wigner_3j, wigner_6j};
