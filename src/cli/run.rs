//! `kantor run`: solves each deck and writes its result folder.

use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::thread;

use super::arguments::RunOptions;
use super::{Status, load, progress, settle, summary, terminal};
use crate::deck::Error;
use crate::model::Fault;
use crate::output::Folder;

pub fn run(options: &RunOptions) -> Result<Status, Error> {
    let folders = folders(options).map_err(Error::unplaced)?;
    if let Some(threads) = options.threads {
        start_threads(threads.into()).map_err(Error::unplaced)?;
    }
    let jobs = options.decks.paths.iter().zip(&folders);
    let statuses = jobs.map(|(deck, folder)| settle(run_one(deck, folder, options)));
    Ok(statuses.fold(Status::Done, Status::max))
}

fn run_one(path: &Path, out: &Path, options: &RunOptions) -> Result<Status, Error> {
    let deck = load(path, &options.decks.settings)?;
    let folder = Folder::reserve(out).map_err(Error::unplaced)?;
    let results = if options.quiet {
        crate::run::run(&deck, &())
    } else {
        progress::show(deck.name(), |progress| crate::run::run(&deck, progress))
    };
    let results = results.map_err(|fault| deck.explain(fault))?;

    let cores = || thread::available_parallelism().map_or(1, NonZero::get);
    let record = results.record(options.threads.map_or_else(cores, usize::from));
    let tables: Vec<_> = results.tables().collect();
    folder.write(&tables, &record).map_err(Error::unplaced)?;

    if !options.quiet {
        terminal::print_lines(&summary::lines(&results, out))?;
        for note in results.notes() {
            terminal::message(&format!("note: {note}"));
        }
    }
    for warning in results.warnings() {
        terminal::message(&format!("warning: {}: {warning}", deck.name()));
    }
    Ok(if results.missed_tolerance() {
        Status::MissedTolerance
    } else {
        Status::Done
    })
}

/// The result folder of each deck.
fn folders(options: &RunOptions) -> Result<Vec<PathBuf>, Fault> {
    let decks = &options.decks.paths;
    let mut folders = Vec::new();
    for deck in decks {
        let mut name = deck.file_stem().unwrap_or_default().to_owned();
        let folder = match &options.out {
            Some(out) if decks.len() == 1 => out.clone(),
            Some(out) => out.join(name),
            None => {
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

fn start_threads(threads: usize) -> Result<(), Fault> {
    // This thread is one of them, so a run on one thread starts no other.
    let pool = rayon::ThreadPoolBuilder::new().use_current_thread();
    pool.num_threads(threads).build_global().map_err(|error| {
        let message = format!("cannot start {threads} threads: {error}");
        Fault::failed(message, "ask for fewer with --threads")
    })
}
