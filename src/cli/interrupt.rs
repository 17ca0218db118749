//! Ctrl-C and SIGTERM. The first asks the run to stop and gives it a moment to save its work.
//! Then, or at the second, the process ends by that signal, as a calling shell expects.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::thread;
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::{flag, low_level};

use super::terminal;

const POLL: Duration = Duration::from_millis(100);
/// How long a run has to notice.
const GRACE: Duration = Duration::from_secs(1);
/// How long it has to save its work once it has. Slurm allows 30 s.
const SAVING_GRACE: Duration = Duration::from_secs(20);

/// The signal that came, or 0.
static SIGNAL: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);
static IS_NOTICED: AtomicBool = AtomicBool::new(false);

/// Where signals cannot be caught, they end the process at once, which loses no finished work.
pub fn listen() {
    // A limit on the size of files then fails the write, as a full disk does.
    #[cfg(unix)]
    let _ = flag::register(signal_hook::consts::SIGXFSZ, Arc::default());
    if thread::Builder::new().spawn(watch).is_err() {
        return;
    }
    let is_repeated = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        let _ = flag::register_conditional_default(signal, is_repeated.clone())
            .and_then(|_| flag::register(signal, is_repeated.clone()))
            .and_then(|_| flag::register_usize(signal, SIGNAL.clone(), signal as usize));
    }
}

fn watch() {
    while SIGNAL.load(Relaxed) == 0 {
        thread::sleep(POLL);
    }
    thread::sleep(GRACE);
    if IS_NOTICED.load(Relaxed) {
        terminal::message("stopping when the work in hand is saved; Ctrl-C again stops at once");
        thread::sleep(SAVING_GRACE);
    }
    end_process()
}

pub fn is_asked() -> bool {
    let is_asked = SIGNAL.load(Relaxed) != 0;
    if is_asked {
        IS_NOTICED.store(true, Relaxed);
    }
    is_asked
}

pub fn end_process() -> ! {
    terminal::message(
        "interrupted; the same command, with or without --resume, goes on from any saved work",
    );
    let signal = SIGNAL.load(Relaxed) as i32;
    let _ = low_level::emulate_default_handler(signal);
    std::process::exit(128 + signal)
}
