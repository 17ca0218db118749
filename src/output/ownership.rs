//! Which files of a result folder are a run's to replace: those that are still as a run wrote them,
//! and that no deck reads.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::Record;
use super::sink::Stamp;

/// Copying a folder leaves its files' times about this close.
const COPY_TIME: Duration = Duration::from_secs(1);
/// Linux follows no more links in a path.
const MOST_LINKS: usize = 40;

pub fn hexadecimal(checksum: u32) -> String {
    format!("{checksum:08x}")
}

/// Whether a file that `record` lists has the size and the checksum that it gives.
pub fn is_as_written(folder: &Path, record: &Record, name: &str) -> bool {
    let path = folder.join(name);
    let has_size = |file: fs::Metadata| {
        file.is_file() && (record.bytes.get(name)).is_none_or(|&bytes| bytes == file.len())
    };
    let has_checksum = |checksum: &String| {
        Stamp::of_file(&path).is_ok_and(|stamp| hexadecimal(stamp.checksum) == *checksum)
    };
    fs::metadata(&path).is_ok_and(has_size) && record.checksums.get(name).is_none_or(has_checksum)
}

/// The line that gives a record's own checksum.
fn seal(name: &str, checksum: u32) -> String {
    format!("\"{name}\": \"{}\"", hexadecimal(checksum))
}

/// The text of a record, which is to be the file `name`. Its own checksum is that of the text with
/// zeros in that place.
pub fn sealed(record: &mut Record, name: &str) -> io::Result<String> {
    record.checksums.insert(name.to_owned(), hexadecimal(0));
    let text = serde_json::to_string_pretty(record)? + "\n";
    let checksum = crc32fast::hash(text.as_bytes());
    Ok(text.replacen(&seal(name, 0), &seal(name, checksum), 1))
}

/// Whether the file `name` is as the run of the record in the file `record_name` left it.
pub fn is_untouched(folder: &Path, record: &Record, record_name: &str, name: &str) -> bool {
    if folder.join(name).is_symlink() {
        return false;
    }
    if name == record_name {
        return record.checksums.get(name).is_none_or(|stated| {
            let checksum = u32::from_str_radix(stated, 16).unwrap_or(0);
            let text = fs::read_to_string(folder.join(name)).unwrap_or_default();
            let open = text.replacen(&seal(name, checksum), &seal(name, 0), 1);
            open != text && crc32fast::hash(open.as_bytes()) == checksum
        });
    }
    // Without a checksum, an edit shows in that the record was written last.
    let is_later = || {
        let [own, last] = [name, record_name].map(|f| fs::metadata(folder.join(f))?.modified());
        io::Result::Ok(own? > last? + COPY_TIME)
    };
    record.files.iter().any(|file| file == name)
        && is_as_written(folder, record, name)
        && (record.checksums.contains_key(name) || !is_later().unwrap_or(true))
}

/// What reading the files at `paths` passes through inside `folder`, links included, by the first
/// part of its path from there.
pub fn names_within(folder: &Path, paths: &[PathBuf]) -> Vec<String> {
    let place = |path: &Path| {
        let parent = path.parent().filter(|parent| *parent != "");
        let parent = parent.unwrap_or(Path::new(".")).canonicalize().ok()?;
        Some(parent.join(path.file_name()?))
    };
    let target = |link: &PathBuf| place(&link.parent()?.join(fs::read_link(link).ok()?));
    let Ok(folder) = folder.canonicalize() else {
        return Vec::new();
    };
    let name = |path: PathBuf| {
        let first = path.strip_prefix(&folder).ok()?.iter().next()?;
        Some(first.to_str()?.to_owned())
    };
    let chain = |path: &PathBuf| std::iter::successors(place(path), target).take(MOST_LINKS);
    paths.iter().flat_map(chain).filter_map(name).collect()
}
