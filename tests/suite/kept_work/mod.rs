//! Inputs, results and unfinished work outlast every mistake and failure.

mod checkpoints;
#[cfg(target_os = "linux")]
mod faults;
mod files;
mod inputs;
mod releases;
mod stopped_runs;
mod text;

use std::collections::BTreeMap;
use std::fs;
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::Duration;

use crate::common::{Csv, Exit, Scratch};

/// E = n² + shift
const BOX: &str = "[parameters]\nshift = 0\n[axis.x]\nrange = [0, 'pi']\n\
                   [equation]\npotential = 'shift'\n[bound]\ncount = 2\n";
const SWEEP: &str = "[sweep]\nshift = { from = 0, to = 1, count = 40 }\n";
/// ⟨x⟩ = cos t
const PACKET: &str = "tolerance = 1e-6\n[axis.x]\nrange = [-inf, inf]\nkinetic = 0.5\n\
                      [equation]\npotential = 'x^2/2'\n[observables]\nposition = 'x'\n\
                      [evolution]\ninitial = 'exp(-(x - 1)^2/2)'\nnormalize = true\ntimes = [0, 1]\n";
const WORK: &str = "out/.kantor-unfinished";

fn with_decks() -> Scratch {
    Scratch::new()
        .with("box.toml", BOX)
        .with("sweep.toml", format!("{BOX}{SWEEP}"))
        .with("packet.toml", PACKET)
}

/// Calls the binary with the words of `line`.
fn call(scratch: &Scratch, line: &str) -> Exit {
    scratch.kantor(&line.split(' ').collect::<Vec<_>>())
}

#[track_caller]
fn succeed(scratch: &Scratch, line: &str) {
    call(scratch, line).assert(0, &[]);
}

fn start(scratch: &Scratch, line: &str) -> Child {
    let mut command = Command::new(env!("CARGO_BIN_EXE_kantor"));
    command.args(line.split(' ')).current_dir(scratch.path(""));
    command.stdout(Stdio::null()).stderr(Stdio::null());
    command.spawn().unwrap()
}

fn signal(child: &Child, name: &str) {
    let status = Command::new("kill")
        .args([name, &child.id().to_string()])
        .status();
    assert!(status.unwrap().success());
}

/// Lets a run go on until it has written into the file `sign`, and leaves it paused. It is held up
/// on its way, so that it counts as a long one on any machine.
#[track_caller]
fn pause_at(scratch: &Scratch, line: &str, sign: &str) -> Child {
    let mut child = start(scratch, line);
    loop {
        sleep(Duration::from_millis(5));
        signal(&child, "-STOP");
        assert!(child.try_wait().unwrap().is_none(), "it ended too soon");
        if fs::metadata(scratch.path(sign)).is_ok_and(|file| file.len() > 0) {
            return child;
        }
        sleep(Duration::from_millis(150));
        signal(&child, "-CONT");
    }
}

#[track_caller]
fn kill_at(scratch: &Scratch, line: &str, sign: &str) {
    let mut child = pause_at(scratch, line, sign);
    child.kill().unwrap();
    child.wait().unwrap();
}

/// Stops the sweep after some of its points, as a full disk does.
fn stop_sweep(scratch: &Scratch, options: &str) {
    let line = format!("ulimit -f 16; $K run sweep.toml --threads 1 --out out {options}");
    scratch.shell(&line).assert(1, &["cannot write results"]);
}

/// The files of a folder, without its subfolders.
fn contents(scratch: &Scratch, folder: &str) -> BTreeMap<String, Vec<u8>> {
    let entries = fs::read_dir(scratch.path(folder)).unwrap().flatten();
    let read = |entry: fs::DirEntry| {
        let name = entry.file_name().into_string().ok()?;
        Some((name, fs::read(entry.path()).ok()?))
    };
    entries.filter_map(read).collect()
}

/// Without the files that tell of times.
fn results(scratch: &Scratch, folder: &str) -> BTreeMap<String, Vec<u8>> {
    let mut files = contents(scratch, folder);
    files.retain(|name, _| name != "run.json" && name != "report.html");
    files
}

fn read(scratch: &Scratch, file: &str) -> Vec<u8> {
    fs::read(scratch.path(file)).unwrap()
}

fn column(scratch: &Scratch, file: &str, name: &str) -> Vec<f64> {
    Csv::read(&scratch.path(file)).column(name)
}

/// How many points of a sweep an earlier run had solved.
fn resumed(scratch: &Scratch, folder: &str) -> u64 {
    let record = read(scratch, &format!("{folder}/run.json"));
    let record: serde_json::Value = serde_json::from_slice(&record).unwrap();
    record["sweep"]["resumed"].as_u64().unwrap()
}

/// Changes the digit that is nearest to a share of the way through a file, and so keeps its size.
fn edit(scratch: &Scratch, file: &str, share: f64) -> Vec<u8> {
    let mut bytes = read(scratch, file);
    let aim = (share * bytes.len() as f64) as usize;
    let digits = (0..bytes.len()).filter(|&place| bytes[place].is_ascii_digit());
    let place = digits.min_by_key(|place| place.abs_diff(aim)).unwrap();
    bytes[place] ^= 1;
    fs::write(scratch.path(file), &bytes).unwrap();
    bytes
}
