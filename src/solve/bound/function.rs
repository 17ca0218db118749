//! One eigenfunction that meets the tolerance itself, where its energy would need far less.

use num_complex::Complex64;

use super::MOST_LEVELS;
use super::search::{Eigensolver, Search};
use crate::fem::Field;
use crate::linalg::Matrix;
use crate::model::{Fault, Problem, Selection};
use crate::solve::continued::continue_past_ends;
use crate::solve::wavefunctions::sign_factors;

/// The energy, and the function from a poorer mesh and from a richer one; `None` if there is no such state.
type Found = Option<(Complex64, [Field<Complex64>; 2])>;

/// The functions of `eigenstate`.
pub fn eigenfunction(
    problem: &Problem,
    number: usize,
) -> Result<Option<[Field<Complex64>; 2]>, Fault> {
    Ok(eigenstate(problem, number)?.map(|(_, fields)| fields))
}

/// States count from 1.
pub fn eigenstate(problem: &Problem, number: usize) -> Result<Found, Fault> {
    let (accuracy, mut problem) = (0.003 * problem.tolerance, continue_past_ends(problem)?);
    // The error of an energy is the square of the function's.
    problem.tolerance = problem.tolerance.powi(2).clamp(1e-14, 1e-9);
    problem.axis.mesh = Default::default();
    match problem.is_complex() {
        true => converge::<Complex64>(&problem, number, accuracy),
        false => converge::<f64>(&problem, number, accuracy),
    }
}

fn converge<T: Eigensolver>(
    problem: &Problem,
    number: usize,
    accuracy: f64,
) -> Result<Found, Fault> {
    let (first, last) = (number, number);
    let mut search = Search::new(problem, Selection::Indices { first, last }, &())?;
    search.needs_functions = true;
    let mut fields: Vec<Field<Complex64>> = Vec::new();
    let (mut energy, mut before) = (T::ZERO, f64::INFINITY);
    for level in 2..MOST_LEVELS {
        let spectrum = search.solve(level, &|search, mesh| T::attempt(search, mesh, &[]))?;
        let Some(index) = spectrum
            .indices
            .iter()
            .position(|&index| index + 1 == number)
        else {
            return Ok(None);
        };
        energy = spectrum.energies[index];
        let mut field = spectrum.field.select(index..=index);
        field.scale(&sign_factors(problem, &field)?);
        fields.push(field.change(Matrix::to_complex));
        if let [.., poor, rich] = &fields[..] {
            let difference = relative_difference(poor, rich);
            if difference <= accuracy.max(1e-13) || difference > 0.5 * before {
                break;
            }
            before = difference;
        }
    }
    let fields = fields.split_off(fields.len() - 2).try_into().ok();
    Ok(fields.map(|fields| (energy.into(), fields)))
}

/// The largest difference at a few points of each element, over the largest value.
fn relative_difference(poor: &Field<Complex64>, rich: &Field<Complex64>) -> f64 {
    let inner =
        |span: &[f64]| [0.13, 0.48, 0.79].map(|share| span[0] + share * (span[1] - span[0]));
    let points: Vec<f64> = poor.mesh.nodes.windows(2).flat_map(inner).collect();
    let values = rich.at(&points);
    poor.at(&points).plus(-Complex64::ONE, &values).largest() / values.largest()
}
