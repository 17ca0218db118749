//! KANTBP's namelists as decks.

use crate::common::{Exit, Scratch, assert_close, solve};

fn import(namelist: &str, options: &[&str]) -> Exit {
    Scratch::new()
        .with("run.inp", namelist)
        .kantor(&[&["import", "run.inp"], options].concat())
}

/// In the manner of the printed inputs: curly quotes, a lost comma and a blank after `=`.
const HALF_BOUND: &str = "&PARAM TITLE=’ A \"half\" bound state ’ IPTYPE=0,NROOT=1,MDIM=6,IDIM=2,NPOL=4,RTOL=1.D-13, \
    SHIFT=-0.2742D0, NMESH=5,RMESH=0.0D0,100.D0,10.D0,1500.D0,500.D0, NDIR=2, NDIL=1,6, IBOUND=8, FNOUT=’A/B.LPR’ &END";
const SCATTERING: &str = "&PARAS IPTYPE=1,MDIM=2,IDIM=3,NPOL=8, SHIFT= 0.25D0, NMESH=5,RMESH=0.0D0,2.D0,1.D0,\n 40.D0,20.D0,\
    THRSHL= 2*0.D0, IBOUND=8 &END";

#[test]
fn a_printed_namelist_becomes_a_valid_deck() {
    let exit = import(HALF_BOUND, &[]);
    exit.assert(0, &["2E", "FILL IN"]);
    for line in [
        "title = \"A \\\"half\\\" bound state\"",
        "mesh = { points = [0, 10, 500], elements = [100, 1500], order = 4 }",
        "weight = \"rho\"",
        "channels = 6",
        "near = -0.2742",
    ] {
        assert!(exit.stdout.contains(line), "no {line} in\n{}", exit.stdout);
    }
    Scratch::new()
        .with("deck.toml", exit.stdout)
        .kantor(&["check", "deck.toml"])
        .assert(0, &[]);
}

#[test]
fn a_filled_deck_gives_exact_results() {
    let deck = import(&format!("{HALF_BOUND}\n{SCATTERING}"), &["--number", "2"]).stdout;
    let run = solve(&deck, &["equation.potential=if(rho < 1, -2, 0)"]);
    let phase = (0.5 / 1.5 * 1.5f64.tan()).atan() - 0.5;
    assert_close(
        &run.table("k-matrix").column("value")[..1],
        &[phase.tan()],
        1e-8,
    );

    let oscillator =
        "$param mdim=1 idim=3 nroot=2 ibound=3 ! comment\n rmesh(1)=0, 20 rmesh(3)=8 npol=8 /";
    let table: String = (0..=8)
        .map(|rho| format!("{rho} {}\n", rho * rho))
        .collect();
    let deck = import(oscillator, &["--potential", "v.dat"]).stdout;
    let run = Scratch::new()
        .with("deck.toml", deck)
        .with("v.dat", table)
        .run("deck.toml", &[]);
    assert_close(&run.succeeded().energies(), &[3.0, 7.0], 1e-9);
}

#[test]
fn faults_point_into_the_namelist() {
    import("MDIM=6", &[]).assert(2, &["no KANTBP namelist"]);
    for (from, to, phrase) in [
        (" &END", "", "has no end"),
        ("MDIM=6,", "", "gives no MDIM"),
        ("MDIM=6", "MDIM=six", "`six` is not a number"),
        ("IBOUND=8", "IBOUND=5", "IBOUND cannot be 5"),
        ("500.D0, NDIR", "5.D0, NDIR", "must ascend"),
        ("LPR’", "LPR", "no closing quote"),
    ] {
        import(&HALF_BOUND.replace(from, to), &[]).assert(2, &[phrase, "run.inp:1"]);
    }
}
