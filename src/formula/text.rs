//! Reads text files as editors and spreadsheets on any system write them.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::Path;

use super::DataError;

/// The largest deck or namelist, and the largest table or mesh.
const MAX_SOURCE_BYTES: u64 = 64 << 20;
const MAX_DATA_BYTES: u64 = 1 << 30;
/// So much is read first, to see whether it is text at all.
const PROBE_BYTES: u64 = 1 << 16;

/// Reads UTF-8 or UTF-16, drops a byte order mark, and turns every line ending into `\n`.
pub fn read_text(path: &Path) -> Result<String, DataError> {
    strict(read_file(path, MAX_SOURCE_BYTES)?)
}

/// As `read_text`, up to the end of a stream.
pub fn read_stream(stream: impl Read) -> Result<String, DataError> {
    strict(drain(stream, MAX_SOURCE_BYTES)?)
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

/// The text of a data file, with a replacement for each byte that cannot be decoded.
pub fn read_lossy(path: &Path) -> Result<String, DataError> {
    Ok(read_file(path, MAX_DATA_BYTES)?.0)
}

fn read_file(path: &Path, most: u64) -> Result<(String, bool), DataError> {
    let file = File::open(path).map_err(unreadable)?;
    if file.metadata().is_ok_and(|file| file.len() > most) {
        return Err(too_large(most));
    }
    drain(file, most)
}

fn unreadable(error: std::io::Error) -> DataError {
    let message = match error.kind() {
        ErrorKind::NotFound => "there is no such file".to_owned(),
        ErrorKind::IsADirectory => "this is a folder, not a file".to_owned(),
        _ => format!("the file cannot be read: {error}"),
    };
    DataError::new(None, message)
}

fn too_large(most: u64) -> DataError {
    DataError::new(None, format!("the file is larger than {} MiB", most >> 20))
        .help("long tables go into data files, which may have 1024 MiB each")
}

/// The text, and whether all its bytes could be decoded.
fn drain(mut stream: impl Read, most: u64) -> Result<(String, bool), DataError> {
    let (mut bytes, mut decoded) = (Vec::new(), (String::new(), true));
    for end in [PROBE_BYTES, most + 1] {
        let mut rest = (&mut stream).take(end - bytes.len() as u64);
        rest.read_to_end(&mut bytes).map_err(unreadable)?;
        if bytes.len() as u64 > most {
            return Err(too_large(most));
        }
        decoded = decode(&bytes);
        if decoded.0.contains('\0') {
            return Err(DataError::new(None, "this is a binary file, not text")
                .help("save or export it as plain text or CSV"));
        }
        if (bytes.len() as u64) < end {
            break;
        }
    }
    let (text, exact) = decoded;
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
