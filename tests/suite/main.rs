//! Tests of the real binary. They share one executable, because linking is slow.

mod bad_input;
mod bound;
mod burgers;
mod cli;
mod common;
mod compare;
mod cross_checks;
#[cfg(unix)]
mod docs;
mod evolution;
mod fuzz;
mod honest_errors;
mod import;
mod integration;
mod layers;
mod library;
#[cfg(target_os = "linux")]
mod limits;
mod metastable;
mod newcomer;
mod parametric;
mod plots;
mod propagators;
mod reduction;
mod regions;
#[cfg(unix)]
mod safe_output;
mod saved_files;
mod scattering;
mod sweep;
mod waves;
