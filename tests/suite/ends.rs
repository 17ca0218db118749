//! Singular ends, ends where the continuum begins, and tails without a limit.
