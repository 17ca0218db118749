//! Bound states.

use crate::model::{Fault, Outcome, Problem, Progress, Selection};

pub fn solve(_: &Problem, _: Selection, _: &dyn Progress) -> Result<Outcome, Fault> {
    Err(Fault::failed("there is no bound-state solver yet", ""))
}

/// Examines the equation and its ends without solving, and says what was found, a line each.
pub fn examine(_: &Problem, _: Selection) -> Result<Vec<String>, Fault> {
    Ok(Vec::new())
}
