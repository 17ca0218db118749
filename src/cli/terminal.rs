//! Standard output and standard error. A reader that has gone away is not a failure.

use std::borrow::Cow;
use std::env;
use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal, StdoutLock, Write};
use std::path::Path;

use crate::deck::Error;
use crate::model::Fault;

pub fn print(text: &str) -> Result<(), Error> {
    to_standard_output(|out| out.write_all(text.as_bytes()))
}

pub fn print_file(path: &Path) -> Result<(), Error> {
    to_standard_output(|out| io::copy(&mut File::open(path)?, out).map(drop))
}

fn to_standard_output(write: impl FnOnce(&mut StdoutLock) -> io::Result<()>) -> Result<(), Error> {
    let mut out = io::stdout().lock();
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            let message = format!("cannot write to standard output: {error}");
            Err(Error::unplaced(Fault::failed(message, "")))
        }
        _ => Ok(()),
    }
}

pub fn print_lines(lines: &[String]) -> Result<(), Error> {
    let lines = lines.iter().flat_map(|line| [inert(line), "\n".into()]);
    print(&lines.collect::<String>())
}

/// Writes a line to standard error. If that fails there is nowhere left to say so.
pub fn message(line: &str) {
    let _ = writeln!(io::stderr(), "{}", inert(line));
}

pub fn error(error: &Error) {
    let _ = writeln!(io::stderr(), "{}", error.render(has_colour()));
}

/// Whether standard error is a terminal that can redraw a line.
pub fn is_interactive() -> bool {
    io::stderr().is_terminal() && env::var_os("TERM").is_none_or(|kind| kind != "dumb")
}

fn has_colour() -> bool {
    is_interactive() && env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

/// Keeps a user's text from breaking the line or steering the terminal.
fn inert(line: &str) -> Cow<'_, str> {
    if line.contains(char::is_control) {
        line.replace(char::is_control, " ").into()
    } else {
        line.into()
    }
}
