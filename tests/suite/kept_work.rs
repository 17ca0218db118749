//! Inputs, results and unfinished work outlast every mistake and failure.
