//! A run loses no earlier result, removes nothing of the user's, and writes only into its folder.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use crate::common::{Csv, Scratch, assert_close};

const BOX: &str = "[axis.x]\nrange = [0, 'pi']\n[bound]\ncount = 2\n";
const PACKET: &str = "[axis.x]\nrange = [-inf, inf]\n[equation]\npotential = 'x^2'\n\
                      [evolution]\ninitial = 'exp(-(x - 1)^2/2)'\ntimes = [0, 0.1]\n";
const MANY_POINTS: &str = "output.points.x={from=0,to=3,count=500000}";

fn with_results() -> Scratch {
    let scratch = Scratch::new()
        .with("box.toml", BOX)
        .with("packet.toml", PACKET);
    scratch.run("box.toml", &[]).succeeded().scratch
}

/// The files of a folder, without its subfolders.
fn contents(folder: &Path) -> BTreeMap<String, Vec<u8>> {
    let entries = fs::read_dir(folder).unwrap().map(Result::unwrap);
    let read = |entry: fs::DirEntry| {
        Some((
            entry.file_name().into_string().ok()?,
            fs::read(entry.path()).ok()?,
        ))
    };
    entries.filter_map(read).collect()
}

/// Starts a run into `out`, and kills it once it has written into the file `sign`.
fn kill_at(scratch: &Scratch, deck: &str, setting: &str, sign: &str) {
    let mut child: Child = Command::new(env!("CARGO_BIN_EXE_kantor"))
        .args(["run", deck, "--out", "out", "--quiet", "--set", setting])
        .current_dir(scratch.path(""))
        .spawn()
        .unwrap();
    while !fs::metadata(scratch.path(sign)).is_ok_and(|file| file.len() > 0) {
        assert!(child.try_wait().unwrap().is_none(), "it ended too soon");
        std::thread::sleep(std::time::Duration::from_micros(200));
    }
    child.kill().unwrap();
    child.wait().unwrap();
}

#[test]
fn a_full_disk_is_reported_wherever_it_strikes() {
    let scratch = with_results();
    let earlier = contents(&scratch.path("out"));
    for (deck, blocks) in [
        ("box", 0),
        ("box", 1),
        ("box", 8),
        ("packet", 1),
        ("packet", 8),
    ] {
        let exit = scratch.shell(&format!("ulimit -f {blocks}; $K run {deck}.toml --out out"));
        exit.assert(1, &["cannot write results", "earlier results are whole"]);
        let mut now = contents(&scratch.path("out"));
        now.retain(|name, _| !name.ends_with(".partial.csv"));
        assert!(
            now == earlier,
            "{deck} in {blocks} blocks: {:?}",
            now.keys()
        );
    }
}

#[test]
fn an_unwritable_folder_is_refused_before_the_work() {
    let scratch = with_results();
    let earlier = contents(&scratch.path("out"));
    let set_mode = |name: &str, mode: u32| {
        fs::set_permissions(scratch.path(name), fs::Permissions::from_mode(mode)).unwrap()
    };
    let mut command = Command::new(env!("CARGO_BIN_EXE_kantor"));
    // Root may write anywhere, so it runs a copy as nobody.
    if fs::metadata(scratch.path("out")).unwrap().uid() == 0 {
        let copy = format!("cp \"$K\" {}", scratch.path("kantor").display());
        scratch.shell(&copy).assert(0, &[]);
        set_mode("", 0o755);
        command = Command::new(scratch.path("kantor"));
        command.uid(65534);
    }
    set_mode("out", 0o555);
    command.args(["run", "box.toml", "--out", "out"]);
    let output = command.current_dir(scratch.path("")).output().unwrap();
    set_mode("out", 0o755);
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("choose another folder"));
    assert!(contents(&scratch.path("out")) == earlier);
}

#[test]
fn closed_pipes_do_not_stop_the_results() {
    let scratch = with_results();
    for extra in [&[][..], &["--stdout", "wavefunctions"]] {
        fs::remove_dir_all(scratch.path("out")).unwrap();
        let closed = || Stdio::from(std::io::pipe().unwrap().1);
        let status = Command::new(env!("CARGO_BIN_EXE_kantor"))
            .args(["run", "box.toml", "--out", "out"])
            .args(extra)
            .current_dir(scratch.path(""))
            .stdout(closed())
            .stderr(closed())
            .status();
        assert!(status.unwrap().success());
        let energies = Csv::read(&scratch.path("out/eigenvalues.csv")).column("energy");
        assert_close(&energies, &[1.0, 4.0], 1e-9);
    }
}

#[test]
fn a_kill_in_mid_write_leaves_the_earlier_results() {
    let scratch = with_results();
    let earlier = contents(&scratch.path("out"));
    let sign = "out/.kantor-unfinished/draft/wavefunctions.csv";
    kill_at(&scratch, "box.toml", MANY_POINTS, sign);
    assert!(contents(&scratch.path("out")) == earlier);
    let scratch = scratch.run("box.toml", &[]).succeeded().scratch;
    assert_eq!(
        fs::read_dir(scratch.path("out")).unwrap().count(),
        earlier.len()
    );
}

#[test]
fn a_kill_between_two_renames_is_mended_by_the_next_run() {
    let scratch = with_results();
    let names: Vec<_> = contents(&scratch.path("out")).into_keys().collect();
    let halfway = "$K run packet.toml --out new --quiet && mkdir out/.kantor-unfinished && \
                   mv new/evolution.csv out && mv new out/.kantor-unfinished/draft";
    scratch.shell(halfway).assert(0, &[]);
    let scratch = scratch.run("box.toml", &[]).succeeded().scratch;
    assert!(contents(&scratch.path("out")).into_keys().eq(names));
}

#[test]
fn a_rerun_leaves_no_table_of_a_killed_evolution() {
    let scratch = with_results();
    let names: Vec<_> = contents(&scratch.path("out")).into_keys().collect();
    let long = "evolution.times={from=0,to=1e5,count=100000}";
    kill_at(&scratch, "packet.toml", long, "out/evolution.partial.csv");
    let scratch = scratch.run("box.toml", &[]).succeeded().scratch;
    assert!(contents(&scratch.path("out")).into_keys().eq(names));
}

#[test]
fn files_that_the_user_wrote_or_changed_are_kept() {
    let scratch = with_results()
        .with("out/evolution.partial.csv", "a copy")
        .with("out/eigenvalues.csv", "with notes");
    symlink("nowhere", scratch.path("out/evolution.csv")).unwrap();
    let run = scratch.run("packet.toml", &[]);
    run.exit.assert(0, &["kept as eigenvalues.csv.~1~"]);
    let found = contents(&run.scratch.path("out"));
    assert_eq!(found["evolution.partial.csv"], b"a copy");
    assert_eq!(found["eigenvalues.csv.~1~"], b"with notes");
    assert!(!found.contains_key("eigenvalues.csv") && !found.contains_key("wavefunctions.csv"));
    assert!(run.scratch.path("out/evolution.csv.~1~").is_symlink());
}

#[test]
fn nothing_is_removed_through_a_link_or_a_changed_record() {
    let scratch = with_results().with("mine/notes", "mine");
    let record = fs::read_to_string(scratch.path("out/run.json")).unwrap();
    let record = record.replace("\"levels.svg\"", "\"../mine/notes\"");
    let scratch = scratch.with("out/run.json", record);
    let scratch = scratch.run("packet.toml", &[]).succeeded().scratch;
    symlink("../mine", scratch.path("out/.kantor-unfinished")).unwrap();
    let run = scratch.run("box.toml", &[]);
    run.exit.assert(1, &["is a link"]);
    assert!(
        contents(&run.scratch.path("mine"))
            .into_keys()
            .eq(["notes"])
    );
}

#[test]
fn no_name_in_a_deck_becomes_a_path_or_a_command() {
    let files = |name: &str| {
        let deck = format!(
            "title = '{name}'\nobservables.'{name}' = 'x'\n{PACKET}\
             projections.'{name}2' = 'exp(-x^2)'\nflux.'{name}' = 1\n[bound]\ncount = 2\n"
        );
        let scratch = Scratch::new().with("work/deck.toml", deck);
        let exit = scratch.kantor(&["run", "work/deck.toml", "--out", "work/out", "--npy"]);
        exit.assert(0, &[]);
        let others = scratch.shell("find . ! -path './work/out/*' | sort").stdout;
        assert_eq!(others, ".\n./work\n./work/deck.toml\n./work/out\n");
        let header = Csv::read(&scratch.path("work/out/evolution.csv")).header;
        assert!(header.iter().any(|column| column == name));
        contents(&scratch.path("work/out")).len()
    };
    let plain = files("plain");
    for name in [
        "../../escaped",
        "$(touch ran); `touch ran`",
        "a,\"b\" <c>",
        &"長".repeat(300),
    ] {
        assert_eq!(files(name), plain);
    }
}
