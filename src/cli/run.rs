//! `kantor run`: solves the decks side by side, and reports on them in the order given.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use super::arguments::RunOptions;
use super::{Status, interrupt, load, progress, settle, summary, terminal};
use crate::deck::Error;
use crate::model::{Fault, Progress, Shard};
use crate::output::{Extras, Folder, Record};
use crate::run::{Job, Options, Results, share_out};

/// As much as the first thread has.
const STACK_BYTES: usize = 8 << 20;
/// Of a sweep's warnings and of its failures, so many are printed.
const MOST_MESSAGES: usize = 5;
/// Results that took longer are kept when --stdout names none of their tables.
const WORTH_KEEPING: Duration = Duration::from_secs(5);

pub fn run(options: &RunOptions) -> Result<Status, Error> {
    let mut folders = folders(options).map_err(Error::unplaced)?;
    let scratch = scratch_folder(options).map_err(Error::unplaced)?;
    if let Some(scratch) = &scratch {
        folders = vec![scratch.path().into()];
    }
    let cores = || thread::available_parallelism().map_or(1, NonZero::get);
    let threads = options.threads.map_or_else(cores, usize::from);
    let job_options = Options {
        shard: options.shard,
        resume: options.resume,
        extras: Extras {
            npy: options.npy,
            plots: scratch.is_none(),
        },
        threads,
    };
    if options.threads.is_some() {
        start_threads(threads).map_err(Error::unplaced)?;
    }

    let (mut jobs, mut status) = (Vec::new(), Status::Done);
    for (path, folder) in options.decks.paths.iter().zip(folders) {
        match load(path, &options.decks.settings).and_then(|deck| Job::plan(deck, job_options)) {
            Ok(job) => jobs.push((job, folder)),
            Err(error) => status = status.max(settle(Err(error))),
        }
    }
    if options.threads.is_none() && (jobs.len() > 1 || jobs.iter().any(|(job, _)| job.is_sweep())) {
        // Failing that, the default threads will do; their stacks are smaller.
        let _ = start_threads(threads);
    }
    interrupt::listen();
    let start = Instant::now();
    status = status.max(run_jobs(&jobs, options));
    if let Some(scratch) = scratch.filter(|scratch| Folder::read_record(scratch.path()).is_ok())
        && status == Status::BadInput
        && start.elapsed() > WORTH_KEEPING
    {
        terminal::message(&format!(
            "note: the results are in {}",
            scratch.keep().display()
        ));
    }
    // Even a run that ends before it notices must stop the shell's loop around it.
    Ok(if interrupt::is_asked() {
        Status::Interrupted
    } else {
        status
    })
}

fn run_jobs(jobs: &[(Job, PathBuf)], options: &RunOptions) -> Status {
    let (name, alone) = match jobs {
        [(job, _)] => (job.name().to_owned(), true),
        _ => (format!("{} decks", jobs.len()), false),
    };
    // The statuses of the jobs reported so far, and the results that wait for their turn.
    let queue = Mutex::new((Vec::new(), BTreeMap::new()));
    let ended = progress::show(&name, options.quiet, |meter| {
        if !alone || jobs[0].0.is_sweep() {
            let points = jobs.iter().map(|(job, _)| job.points()).sum();
            meter.begin(&format!("{points} points"), points);
        }
        share_out(0..jobs.len(), |index| {
            if meter.is_interrupted() {
                return Err(Fault::interrupted());
            }
            let (job, folder) = &jobs[index];
            let results = job.run(folder, meter, alone);
            let (statuses, waiting) = &mut *queue.lock().unwrap_or_else(PoisonError::into_inner);
            waiting.insert(index, results);
            while let Some(results) = waiting.remove(&statuses.len()) {
                let report = |results| report(&results, &jobs[statuses.len()].1, options);
                let status = meter.aside(|| settle(results.and_then(report)));
                statuses.push(status);
            }
            Ok(())
        })
    });
    let (statuses, _) = queue.into_inner().unwrap_or_else(PoisonError::into_inner);
    match ended {
        Ok(()) => statuses.into_iter().fold(Status::Done, Status::max),
        Err(_) => Status::Interrupted,
    }
}

fn report(results: &Results, folder: &Path, options: &RunOptions) -> Result<Status, Error> {
    let record = &results.record;
    if let Some(table) = &options.stdout {
        let status = verdict(record);
        return print_table(table, record, folder).map(|()| status);
    }
    if !options.quiet {
        terminal::print_lines(&summary::lines(results, folder))?;
        for note in &record.notes {
            terminal::message(&format!("note: {note}"));
        }
    }
    Ok(verdict(record))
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

fn print_table(table: &str, record: &Record, folder: &Path) -> Result<(), Error> {
    let table = table.strip_suffix(".csv").unwrap_or(table);
    let tables: Vec<_> = record.tables().collect();
    if !tables.contains(&table) {
        let message = format!("this run has no table `{table}`");
        let help = format!("give --stdout one of {}", tables.join(", "));
        return Err(Error::unplaced(Fault::bad_input("", message, help)));
    }
    terminal::print_file(&folder.join(format!("{table}.csv")))
}

/// Where results go that are wanted only on standard output.
fn scratch_folder(options: &RunOptions) -> Result<Option<tempfile::TempDir>, Fault> {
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
fn folders(options: &RunOptions) -> Result<Vec<PathBuf>, Fault> {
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

fn start_threads(threads: usize) -> Result<(), Fault> {
    // This thread is one of them, so a run on one thread starts no other.
    let pool = rayon::ThreadPoolBuilder::new().use_current_thread();
    let pool = pool.stack_size(STACK_BYTES);
    pool.num_threads(threads).build_global().map_err(|error| {
        let message = format!("cannot start {threads} threads: {error}");
        Fault::failed(message, "ask for fewer with --threads")
    })
}
