//! Tables: their layouts, their interpolants and `model_error`.

mod interpolation;
mod layouts;
mod model_error;

use crate::common::{Run, Scratch};

/// Runs a deck beside the file `t.dat`.
fn with_table(deck: &str, table: &str, settings: &[&str]) -> Run {
    let scratch = Scratch::new().with("deck.toml", deck).with("t.dat", table);
    scratch.run("deck.toml", settings)
}

/// `count` points, `step` apart.
fn even(from: f64, step: f64, count: u32) -> Vec<f64> {
    let point = |k| ((from + step * f64::from(k)) * 1e9).round() / 1e9;
    (0..count).map(point).collect()
}

/// A line for each point.
fn lines(grid: &[f64], line: impl Fn(f64) -> String) -> String {
    grid.iter().map(|&x| line(x) + "\n").collect()
}

const DEPTH: f64 = 0.1745;

fn morse(r: f64) -> f64 {
    DEPTH * ((1.0 - (-1.02 * (r - 1.4)).exp()).powi(2) - 1.0)
}

/// For the mass 918.
fn morse_level(n: usize) -> f64 {
    -(DEPTH.sqrt() - 1.02 * (n as f64 + 0.5) / 1836f64.sqrt()).powi(2)
}

const MORSE_DECK: &str = "parameters.J = 0
functions.'v(r)' = { file = 't.dat', above = 'constant' }
axis.r = { range = [0.2, inf], kinetic = '1/1836' }
equation.potential = 'v(r)'
bound.count = 10
output = { plots = false, wavefunctions = false }";
