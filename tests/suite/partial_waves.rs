//! Sums over partial waves, absorption and photoionisation.
