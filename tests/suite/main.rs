//! Tests of the real binary. They share one executable, because linking is slow.

mod bad_input;
mod cli;
mod common;
