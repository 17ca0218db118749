//! Tests of the real binary. They share one executable, because linking is slow.

mod bad_input;
mod bound;
mod burgers;
mod cli;
mod common;
mod compare;
#[cfg(unix)]
mod docs;
mod evolution;
mod honest_errors;
mod import;
mod integration;
mod layers;
mod library;
mod metastable;
mod newcomer;
mod parametric;
mod plots;
mod reduction;
mod regions;
mod saved_files;
mod scattering;
mod sweep;
mod waves;
