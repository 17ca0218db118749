//! What a finished run has to say on standard error.

use super::{Status, terminal};
use crate::output::Record;

/// Of a sweep's warnings and of its failures, so many are printed.
const MOST_MESSAGES: usize = 5;

pub fn notes(notes: &[String]) {
    for note in notes {
        terminal::message(&format!("note: {note}"));
    }
}

/// Prints the warnings and the failed points of a run, and gives the status that they call for.
pub fn verdict(record: &Record) -> Status {
    let source = &record.source;
    let shown = record.sweep.as_ref().map_or(usize::MAX, |_| MOST_MESSAGES);
    for warning in record.warnings.iter().take(shown) {
        terminal::message(&format!("warning: {source}: {warning}"));
    }
    if record.warnings.len() > shown {
        terminal::message(&format!(
            "warning: {source}: there are more in warnings.csv"
        ));
    }
    if let Some(tally) = record.sweep.as_ref().map(|sweep| &sweep.tally)
        && tally.failed > 0
    {
        for failure in tally.failures.iter().take(shown) {
            terminal::message(&format!("error: {source}: {failure}"));
        }
        let (failed, points) = (tally.failed, tally.failed + tally.solved);
        terminal::message(&format!(
            "error: {source}: {failed} of {points} points failed; failures.csv lists them"
        ));
        return Status::Failed;
    }
    match record.missed_tolerance {
        true => Status::MissedTolerance,
        false => Status::Done,
    }
}
