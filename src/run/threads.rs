//! Shares independent tasks among the threads.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::model::Fault;

/// Begins the tasks in order, each on the next free thread, and no more after a fault. Threads
/// with no task left help inside those that remain.
pub fn share_out(
    tasks: Range<usize>,
    work: impl Fn(usize) -> Result<(), Fault> + Sync,
) -> Result<(), Fault> {
    if tasks.len() == 1 {
        return work(tasks.start);
    }
    let (next, fault) = (AtomicUsize::new(tasks.start), OnceLock::new());
    let take_tasks = || {
        while fault.get().is_none() {
            let task = next.fetch_add(1, Relaxed);
            if task >= tasks.end {
                break;
            }
            if let Err(found) = work(task) {
                fault.get_or_init(|| found);
            }
        }
    };
    rayon::scope(|scope| {
        for _ in 0..rayon::current_num_threads().min(tasks.len()) {
            scope.spawn(|_| take_tasks());
        }
    });
    fault.into_inner().map_or(Ok(()), Err)
}
