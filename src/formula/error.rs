//! What went wrong in a formula or a data file, and where.

use std::ops::Range;

/// A stretch of one formula's text.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Location {
    /// The number that the caller gave the text when it was parsed.
    pub source: usize,
    /// Bytes within that text. Empty for a formula that was given as a number.
    pub span: Range<usize>,
}

/// A fault in a formula, found when it is parsed, compiled or evaluated.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub at: Location,
    /// The parameter, function or table whose definition holds `at`.
    pub definition: Option<Box<str>>,
    /// The formula that was being compiled or evaluated, if `at` lies in another one.
    pub used_at: Option<Box<Location>>,
    pub message: String,
    pub help: Option<String>,
}

impl Error {
    pub(super) fn new(at: Location, message: impl Into<String>) -> Self {
        Self {
            at,
            definition: None,
            used_at: None,
            message: message.into(),
            help: None,
        }
    }

    pub(super) fn help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }

    /// Names the definition that holds the fault, unless an inner one is named already.
    pub(super) fn inside(mut self, definition: &str) -> Self {
        self.definition.get_or_insert_with(|| definition.into());
        self
    }

    pub(super) fn used_by(mut self, formula: Location) -> Self {
        if formula.source != self.at.source {
            self.used_at = Some(Box::new(formula));
        }
        self
    }
}

/// A fault in a text file or a table of numbers. The caller adds the file's name.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{}{message}", line.map(|line| format!("line {line}: ")).unwrap_or_default())]
pub struct DataError {
    /// Counted from 1.
    pub line: Option<usize>,
    pub message: String,
    pub help: Option<String>,
}

impl DataError {
    pub(super) fn new(line: Option<usize>, message: impl Into<String>) -> Self {
        Self {
            line,
            message: message.into(),
            help: None,
        }
    }

    pub(super) fn help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }
}
