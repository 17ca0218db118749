//! Narrow features of formulas, and formulas that cancel.
