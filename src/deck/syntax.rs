//! What to tell the author of a deck that is not TOML.

use super::error::fault_at;
use crate::model::Fault;

pub fn fault(error: &toml::de::Error, text: &str) -> Fault {
    let span = error.span().unwrap_or(0..0);
    let start = text.floor_char_boundary(span.start);
    let line_start = text[..start].rfind('\n').map_or(0, |newline| newline + 1);
    let line = text[line_start..].lines().next().unwrap_or("");
    let (key, value) = line.split_once('=').unwrap_or((line, ""));
    let (message, value) = (error.message(), value.trim());
    let help = if message.contains("duplicate") {
        "give each key and each table once; every term has its own [[equation.terms]]"
    } else if line.contains(['“', '”', '‘', '’']) {
        "use straight quotes (\") in place of curly ones"
    } else if text[start..].starts_with(['!', '%', ';'])
        || text[start..].starts_with("//")
        || value.contains(" //")
    {
        "a comment starts with `#`, and a line needs nothing to end it"
    } else if key.contains('(') && !key.contains('"') {
        "a function's name and arguments go in quotes: \"f(x)\" = \"x^2\""
    } else if message.contains("expected `inf`") {
        "infinity is `inf`, in lower case; a formula goes in quotes"
    } else if message.contains("boolean") {
        "`true` and `false` are in lower case; a word or a formula goes in quotes"
    } else if value.starts_with('(') && value.contains(',') {
        "a list goes in square brackets, such as [0, 1], and a formula in quotes"
    } else if value.starts_with('{') && value.contains(':') {
        "a table is written like { from = 1, to = 5, count = 41 }"
    } else if text[line_start..start].contains('=') {
        "a formula goes in quotes, such as \"1/2\"; a bare number is written like 0.5 or 1.0e-3"
    } else {
        "a deck is TOML: each line is `key = value`, a `[table]` or a `# comment`"
    };
    fault_at(&span, format!("not valid TOML: {message}"), help)
}
