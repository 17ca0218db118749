//! Sweeps, shards, resuming, and tables for other programs.

use std::fs;
use std::process::{Child, Command, Output, Stdio};
use std::thread::sleep;
use std::time::Duration;

use serde_json::{Value, json};

use crate::common::{Csv, Scratch, assert_close, attempt, solve};

/// E = (n/width)² + shift
const BOX: &str = r#"
[parameters]
shift = 0
width = 1

[axis.x]
range = [0, "pi*width"]

[equation]
potential = "shift"

[bound]
count = 2

[sweep]
width = [2, 1]
shift = { from = 0, to = 1, count = 3 }
"#;

const LONG: &str = "sweep.shift={from=0, to=1, count=600}";

fn folder() -> Scratch {
    Scratch::new().with("box.toml", BOX)
}

/// Calls the binary with the words of `line`, and these `--set` options.
fn call(scratch: &Scratch, line: &str, settings: &[&str]) -> crate::common::Exit {
    let mut arguments: Vec<_> = line.split(' ').collect();
    arguments.extend(settings.iter().flat_map(|setting| ["--set", setting]));
    scratch.kantor(&arguments)
}

fn text(scratch: &Scratch, path: &str) -> String {
    fs::read_to_string(scratch.path(path)).unwrap()
}

fn record(scratch: &Scratch, folder: &str) -> Value {
    serde_json::from_str(&text(scratch, &format!("{folder}/run.json"))).unwrap()
}

/// Runs a shell command in which `$K` is the binary.
fn shell(scratch: &Scratch, line: &str) -> Output {
    let mut command = Command::new("sh");
    command.args(["-c", line]).current_dir(scratch.path(""));
    command
        .env("K", env!("CARGO_BIN_EXE_kantor"))
        .output()
        .unwrap()
}

/// Starts the long sweep, and returns once it has finished some points.
fn start_long_sweep(scratch: &Scratch) -> Child {
    let mut child = Command::new(env!("CARGO_BIN_EXE_kantor"))
        .args(["run", "box.toml", "--threads", "1", "--set", LONG])
        .current_dir(scratch.path(""))
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let journal = scratch.path("box.out/.kantor-unfinished/journal");
    while fs::metadata(&journal).map_or(0, |file| file.len()) < 10_000 {
        assert!(child.try_wait().unwrap().is_none(), "it ended too soon");
        sleep(Duration::from_millis(1));
    }
    child
}

#[test]
fn swept_names_lead_and_the_first_varies_slowest() {
    let run = solve(BOX, &[]);
    let table = run.table("eigenvalues");
    assert_eq!(table.header, ["width", "shift", "state", "energy", "error"]);
    assert_eq!(table.text("width")[5..7], ["2", "1"]);
    let mut expected = Vec::new();
    for width in [2.0, 1.0] {
        for shift in [0.0, 0.5, 1.0] {
            expected.extend([1.0, 4.0].map(|n2| n2 / (width * width) + shift));
        }
    }
    assert_close(&run.energies(), &expected, 1e-8);
    assert_eq!(
        run.record()["files"],
        json!(["eigenvalues.csv", "eigenvalues.svg", "report.html"])
    );
    let run = solve(BOX, &["output.wavefunctions=true", "width=3"]);
    assert!(
        run.table("wavefunctions")
            .text("width")
            .iter()
            .all(|w| *w == "3")
    );
}

#[test]
fn a_table_gives_way_to_a_swept_name() {
    let table = solve(&BOX.replace("shift", "energy"), &[]).table("eigenvalues");
    assert_close(&table.column("energy")[..3], &[0.0, 0.0, 0.5], 0.0);
    assert_close(
        &table.column("result_energy")[..3],
        &[0.25, 1.0, 0.75],
        1e-8,
    );
}

#[test]
fn real_and_complex_points_share_one_table() {
    let run = solve(
        BOX,
        &["width=1", "equation.potential=if(shift > 0.7, -i, 0)"],
    );
    let expected = [0.0, 0.0, 0.0, 0.0, -1.0, -1.0];
    assert_close(
        &run.table("eigenvalues").column("energy_im"),
        &expected,
        1e-8,
    );
}

#[test]
fn a_failed_point_is_recorded_and_spares_the_others() {
    let run = attempt(BOX, &["sweep.width=[-1, 1]"]);
    run.exit
        .assert(1, &["width = -1, shift = 0.0", "3 of 6 points failed"]);
    assert_close(&run.energies(), &[1.0, 4.0, 1.5, 4.5, 2.0, 5.0], 1e-8);
    assert_eq!(run.table("failures").text("width"), ["-1"; 3]);
    assert_eq!(run.record()["sweep"]["failed"], 3);
}

#[test]
fn check_looks_past_a_point_that_fails() {
    let exit = call(
        &folder(),
        "check box.toml",
        &["equation.potential=sqrt(shift - 0.2)*x"],
    );
    exit.assert(0, &[]);
    assert!(exit.stdout.contains("sweep: 6 points over width, shift"));
}

#[test]
fn a_bad_sweep_is_bad_input() {
    for (setting, phrase) in [
        ("sweep.widht=[1]", "did you mean `width`?"),
        ("sweep.width=[]", "has no values"),
        ("sweep.width=['2*shift']", "swept too"),
        ("sweep={}", "varies no parameter"),
        (
            "sweep={width={from=1,to=2,count=1e5},shift={from=1,to=2,count=1e5}}",
            "more than",
        ),
        ("bound.cuont=2", "did you mean `count`?"),
        (
            "equation.potential=log(x - 1)",
            "every point of the sweep failed",
        ),
    ] {
        attempt(BOX, &[setting]).exit.assert(2, &[phrase]);
    }
}

#[test]
fn threads_and_shards_give_the_same_bytes() {
    let scratch = folder();
    let settings = ["sweep.width=[1, -1, 2, 3]", "observables.x=x"];
    call(&scratch, "run box.toml --threads 1", &settings).assert(1, &[]);
    call(&scratch, "run box.toml --threads 5 --out five", &settings).assert(1, &[]);
    // With 13 shards of 12 points, one is empty and some hold nothing but a failure.
    let mut merge = "merge --out merged".to_owned();
    for part in (1..=13).rev() {
        call(
            &scratch,
            &format!("run box.toml --shard {part}/13"),
            &settings,
        );
        merge += &format!(" box.{part}-of-13.out");
    }
    call(&scratch, &merge, &[]).assert(1, &["3 of 12 points failed"]);
    for table in ["eigenvalues", "matrix-elements", "failures"] {
        let read = |folder| text(&scratch, &format!("{folder}/{table}.csv"));
        assert_eq!(read("five"), read("box.out"));
        assert_eq!(read("merged"), read("box.out"));
    }
    assert_eq!(
        record(&scratch, "merged")["sweep"],
        record(&scratch, "box.out")["sweep"]
    );
}

#[test]
fn merge_notices_missing_doubled_foreign_and_damaged_shards() {
    let scratch = folder();
    for (options, settings) in [
        ("--shard 1/2 --out a", &[][..]),
        ("--shard 2/2 --out b", &[]),
        ("--shard 2/2 --out other", &["bound.count=3"]),
        ("--shard 2/3 --out third", &[]),
        ("--out whole", &[]),
    ] {
        call(&scratch, &format!("run box.toml {options}"), settings).assert(0, &[]);
    }
    let table = text(&scratch, "b/eigenvalues.csv");
    fs::write(scratch.path("b/eigenvalues.csv"), &table[..table.len() - 2]).unwrap();
    for (folders, phrase) in [
        ("a", "shard 2/2 is missing"),
        ("a b a", "given twice"),
        ("a other", "different decks"),
        ("a third", "is shard 2/3"),
        ("a whole", "not a shard"),
        ("a nowhere", "cannot read nowhere"),
        ("a b", "cut short"),
    ] {
        call(&scratch, &format!("merge {folders} --out all"), &[]).assert(2, &[phrase]);
    }
    assert!(!scratch.path("all").exists());
    call(&scratch, "run box.toml --shard 0/2", &[]).assert(2, &["K from 1 to N"]);
}

#[test]
fn a_killed_sweep_resumes_unless_the_deck_has_changed() {
    let scratch = folder();
    call(&scratch, "run box.toml", &[]).assert(0, &[]);
    let earlier = text(&scratch, "box.out/eigenvalues.csv");
    let mut child = start_long_sweep(&scratch);
    child.kill().unwrap();
    child.wait().unwrap();
    assert_eq!(text(&scratch, "box.out/eigenvalues.csv"), earlier);

    // The kill may also come in the middle of an entry.
    let journal = scratch.path("box.out/.kantor-unfinished/journal");
    let bytes = fs::read(&journal).unwrap();
    fs::write(&journal, &bytes[..bytes.len() - 3]).unwrap();

    let resume = "run box.toml --resume";
    call(&scratch, resume, &[LONG, "bound.count=3"]).assert(2, &["deck has changed"]);
    fs::write(scratch.path("box.toml"), format!("# A comment\n{BOX}")).unwrap();
    call(&scratch, resume, &[LONG]).assert(0, &[]);
    assert!(record(&scratch, "box.out")["sweep"]["resumed"].as_u64() > Some(2));
    call(&scratch, "run box.toml --out whole", &[LONG]).assert(0, &[]);
    let read = |folder| text(&scratch, &format!("{folder}/eigenvalues.csv"));
    assert!(read("box.out") == read("whole"));
    assert!(!scratch.path("box.out/.kantor-unfinished").exists());
    call(&scratch, resume, &[LONG]).assert(0, &["finished already"]);
}

#[test]
fn resuming_notices_a_changed_data_file() {
    let deck = format!("{BOX}\n[functions]\nf = {{ file = 'f.dat' }}");
    let scratch = Scratch::new()
        .with("box.toml", deck)
        .with("f.dat", "0 1\n1 2\n2 4\n3 5\n");
    call(&scratch, "run box.toml --resume", &[]).assert(0, &[]);
    let scratch = scratch.with("f.dat", "0 1\n1 2\n2 4\n3 6\n");
    call(&scratch, "run box.toml --resume", &[]).assert(2, &["deck has changed"]);
}

#[cfg(unix)]
#[test]
fn ctrl_c_stops_a_sweep_and_keeps_its_points() {
    use std::os::unix::process::ExitStatusExt;
    let scratch = folder();
    let child = start_long_sweep(&scratch);
    shell(&scratch, &format!("kill -STOP {}", child.id()));
    let second = call(&scratch, "run box.toml", &[]);
    shell(
        &scratch,
        &format!("kill -INT {0}; kill -CONT {0}", child.id()),
    );
    second.assert(1, &["another run is writing there"]);
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.signal(), Some(2));
    let log = String::from_utf8(output.stderr).unwrap();
    assert!(log.contains("--resume") && !log.contains(['\r', '\u{1b}']));
    call(&scratch, "run box.toml --resume", &[LONG]).assert(0, &[]);
    assert!(record(&scratch, "box.out")["sweep"]["resumed"].as_u64() > Some(2));
}

/// A limit on the size of files makes a write fail half way, as a full disk does.
#[cfg(unix)]
#[test]
fn a_write_that_fails_loses_nothing() {
    let single = BOX.split("[sweep]").next().unwrap();
    let many = "--set output.wavefunctions=true --set 'output.points.x={from=0,to=3,count=200}'";
    for (deck, blocks, resume) in [(BOX, 100, "--resume"), (single, 10, "")] {
        let scratch = Scratch::new().with("box.toml", deck);
        call(&scratch, "run box.toml", &["bound.count=1"]).assert(0, &[]);
        let read =
            || ["eigenvalues.csv", "run.json"].map(|f| text(&scratch, &format!("box.out/{f}")));
        let earlier = read();
        let line = format!("trap '' XFSZ; ulimit -f {blocks}; $K run box.toml {many}");
        let output = shell(&scratch, &line);
        assert_eq!(output.status.code(), Some(1), "{output:?}");
        assert_eq!(read(), earlier);
        let output = shell(&scratch, &format!("$K run box.toml {many} {resume}"));
        assert!(output.status.success(), "{output:?}");
    }
}

#[test]
fn a_file_of_the_user_is_never_overwritten() {
    let scratch = folder().with("eigenvalues.csv", "mine");
    call(&scratch, "run box.toml --out .", &[]).assert(0, &["kept as eigenvalues.csv.~1~"]);
    assert_eq!(text(&scratch, "eigenvalues.csv.~1~"), "mine");
}

#[cfg(unix)]
#[test]
fn a_deck_comes_through_a_pipe_and_a_table_goes_through_one() {
    let scratch = folder();
    let output = shell(
        &scratch,
        "$K run - --stdout eigenvalues < box.toml > table.csv",
    );
    assert!(
        output.status.success() && output.stderr.is_empty(),
        "{output:?}"
    );
    let energies = Csv::read(&scratch.path("table.csv")).column("energy");
    assert_close(&energies[..2], &[0.25, 1.0], 1e-8);
    assert_eq!(fs::read_dir(scratch.path("")).unwrap().count(), 2);
    call(&scratch, "run box.toml --stdout levels", &[]).assert(2, &["one of eigenvalues"]);

    let output = shell(
        &scratch,
        "$K run box.toml --stdout eigenvalues --out kept | true",
    );
    assert!(output.stderr.is_empty());
    assert_eq!(
        text(&scratch, "kept/eigenvalues.csv"),
        text(&scratch, "table.csv")
    );
}

#[test]
fn several_decks_are_reported_in_the_order_given() {
    let scratch = folder().with("quick.toml", BOX.split("[sweep]").next().unwrap());
    let exit = call(&scratch, "run box.toml quick.toml --threads 2", &[]);
    exit.assert(0, &[]);
    assert!(exit.stdout.starts_with("box.toml") && exit.stdout.contains("\nquick.toml"));
    assert!(
        exit.stdout.contains("Solved 6 of 6 points"),
        "{}",
        exit.stdout
    );
}

#[test]
fn npy_holds_the_numbers_of_the_csv() {
    let scratch = folder();
    call(&scratch, "run box.toml --npy", &[]).assert(0, &[]);
    let bytes = fs::read(scratch.path("box.out/eigenvalues.npy")).unwrap();
    let start = 12 + u32::from_le_bytes(bytes[8..12].try_into().unwrap()) as usize;
    let header = str::from_utf8(&bytes[12..start]).unwrap();
    assert!(header.contains("('state', '<i8'), ('energy', '<f8')") && header.contains("(12,)"));
    let cells = bytes[start..].as_chunks().0.iter().skip(3).step_by(5);
    let energies: Vec<_> = cells.map(|cell| f64::from_le_bytes(*cell)).collect();
    let table = Csv::read(&scratch.path("box.out/eigenvalues.csv"));
    assert_close(&energies, &table.column("energy"), 0.0);
}

#[test]
fn a_sweep_is_also_a_library_call() {
    let results = kantor::Deck::parse(BOX).unwrap().run().unwrap();
    let energies = results
        .table("eigenvalues")
        .unwrap()
        .reals("energy")
        .unwrap();
    assert_close(&energies[10..], &[2.0, 5.0], 1e-8);
}
