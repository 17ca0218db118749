//! The folders that results go to.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use super::arguments::RunOptions;
use crate::model::{Fault, Shard};

/// Where results go that are wanted only on standard output.
pub fn scratch_folder(options: &RunOptions) -> Result<Option<tempfile::TempDir>, Fault> {
    let refuse = |message: &str, help: &str| Err(Fault::bad_input("", message, help));
    match (&options.stdout, &options.out) {
        (_, Some(out)) if out == "-" => refuse(
            "--out needs a folder",
            "to print one table, write --stdout with its name, such as --stdout eigenvalues",
        ),
        (Some(_), _) if options.decks.paths.len() > 1 => refuse(
            "--stdout prints a table of one deck",
            "run the decks one by one",
        ),
        (Some(_), None) if options.resume => refuse(
            "without a result folder there is nothing to resume",
            "add --out DIR",
        ),
        (Some(_), None) => tempfile::tempdir().map(Some).map_err(|error| {
            let message = format!("cannot make a temporary folder: {error}");
            Fault::failed(message, "add --out DIR")
        }),
        _ => Ok(None),
    }
}

/// What a deck's result folder is named after.
pub fn stem(deck: &Path) -> &OsStr {
    let stem = deck.file_stem().filter(|_| deck != "-");
    stem.unwrap_or("stdin".as_ref())
}

/// The result folder of each deck.
pub fn folders(options: &RunOptions) -> Result<Vec<PathBuf>, Fault> {
    let decks = &options.decks.paths;
    let mut folders = Vec::new();
    for deck in decks {
        let mut name = stem(deck).to_owned();
        let folder = match &options.out {
            Some(out) if decks.len() == 1 => out.clone(),
            Some(out) => out.join(name),
            None => {
                if let Some(Shard { part, of }) = options.shard {
                    name.push(format!(".{part}-of-{of}"));
                }
                name.push(".out");
                name.into()
            }
        };
        if let Some(other) = folders.iter().position(|taken| *taken == folder) {
            let (first, second, folder) =
                (decks[other].display(), deck.display(), folder.display());
            return Err(Fault::bad_input(
                "",
                format!("{first} and {second} would both write into {folder}"),
                "rename one of them, or run them one by one with --out",
            ));
        }
        folders.push(folder);
    }
    Ok(folders)
}
