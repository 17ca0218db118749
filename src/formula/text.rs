//! Reads text files as editors and spreadsheets on any system write them.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::Path;

use super::DataError;

const MAX_BYTES: u64 = 1 << 30;

/// Reads UTF-8 or UTF-16, drops a byte order mark, and turns every line ending into `\n`.
pub fn read_text(path: &Path) -> Result<String, DataError> {
    strict(read_lossy(path)?)
}

/// As `read_text`, up to the end of a stream.
pub fn read_stream(stream: impl Read) -> Result<String, DataError> {
    strict(drain(Ok(stream))?)
}

fn strict(decoded: (String, bool)) -> Result<String, DataError> {
    match decoded {
        (text, true) => Ok(text),
        (text, false) => {
            let line = text
                .lines()
                .position(|line| line.contains(char::REPLACEMENT_CHARACTER));
            Err(
                DataError::new(line.map(|index| index + 1), "the text is not UTF-8")
                    .help("save the file with the UTF-8 encoding"),
            )
        }
    }
}

/// The text with a replacement for each byte that cannot be decoded, and whether all could.
pub(super) fn read_lossy(path: &Path) -> Result<(String, bool), DataError> {
    drain(File::open(path))
}

fn drain(stream: std::io::Result<impl Read>) -> Result<(String, bool), DataError> {
    let mut bytes = Vec::new();
    let read = stream.and_then(|file| file.take(MAX_BYTES).read_to_end(&mut bytes));
    let size = read.map_err(|error| {
        DataError::new(
            None,
            match error.kind() {
                ErrorKind::NotFound => "there is no such file".to_owned(),
                ErrorKind::IsADirectory => "this is a folder, not a file".to_owned(),
                _ => format!("the file cannot be read: {error}"),
            },
        )
    })?;
    if size as u64 == MAX_BYTES {
        return Err(DataError::new(None, "the file is larger than 1 GiB"));
    }
    let (text, exact) = decode(&bytes);
    if text.contains('\0') {
        return Err(DataError::new(None, "this is not a text file")
            .help("save or export it as plain text or CSV"));
    }
    // Old DOS editors end a file with Ctrl-Z.
    let text = text
        .trim_start_matches('\u{feff}')
        .trim_end_matches('\u{1a}');
    Ok((text.replace("\r\n", "\n").replace('\r', "\n"), exact))
}

fn decode(bytes: &[u8]) -> (String, bool) {
    let unit = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => u16::from_be_bytes,
        _ => {
            return (
                String::from_utf8_lossy(bytes).into_owned(),
                str::from_utf8(bytes).is_ok(),
            );
        }
    };
    let (pairs, rest) = bytes.as_chunks();
    let units: Vec<u16> = pairs.iter().map(|&pair| unit(pair)).collect();
    match String::from_utf16(&units) {
        Ok(text) => (text, rest.is_empty()),
        Err(_) => (String::from_utf16_lossy(&units), false),
    }
}
