//! Decks that cannot be evolved.

use super::COHERENT;
use crate::common::attempt;

#[test]
fn each_fault_is_named() {
    let cases: &[(&[&str], &str)] = &[
        (&["evolution.initial=0"], "zero norm"),
        (&["evolution.initial=\"exp(i*x)\""], "does not decay"),
        (
            &["evolution.initial=[\"coherent\", 0]"],
            "2 formulas, but the number of channels is 1",
        ),
        (
            &["equation.channels=2"],
            "1 formula, but the number of channels is 2",
        ),
        (
            &[
                "evolution.initial={ state = 3 }",
                "equation.potential=\"-sech(x)^2\"",
            ],
            "no bound state 3",
        ),
        (&["evolution.times=[0, 2, 1]"], "run backwards"),
        (&["evolution.start=1"], "before the start"),
        (&["evolution.times=[]"], "`times`"),
        (&["evolution.order=3"], "odd order"),
        (&["evolution.step=0"], "positive"),
        (&["evolution.method=\"euler\""], "unknown method"),
        (&["evolution.runge=true"], "needs a `step`"),
        (
            &["evolution.kicks=[{ at = -1, factor = 2 }]"],
            "before the start",
        ),
        (
            &["evolution.projections={ norm = \"coherent\" }"],
            "column `norm` already",
        ),
        (
            &["equation.potential=\"x*t\"", "bound.count=1"],
            "depends on the time `t`",
        ),
        (&["equation.potential=\"x*sqrt(2 - t)\""], "t = 2"),
        (
            &[
                "equation.potential=[[0, \"t\"], [0, 0]]",
                "evolution.initial=[\"coherent\", 0]",
                "evolution.exact=[0, 0]",
            ],
            "not symmetric",
        ),
        (
            &[
                "equation.coupling=[[0, \"t\"], [\"-t\", 0]]",
                "evolution.initial=[\"coherent\", 0]",
                "evolution.exact=[0, 0]",
            ],
            "cannot depend on the time",
        ),
        (
            &["axis.x.range=[-9, 9]", "axis.x.left={ absorbing = 18 }"],
            "cannot have the width",
        ),
        (
            &["axis.x.range=[-9, 9]", "axis.x.left={ robin = \"E\" }"],
            "no single energy",
        ),
        (
            &["axis.x.range=[-9, 9]", "evolution.continuum=1"],
            "no continuum",
        ),
        (
            &["axis.x.range=[-9, 9]", "evolution.flux=10"],
            "outside the range",
        ),
    ];
    for (settings, phrase) in cases {
        attempt(COHERENT, settings).exit.assert(2, &[phrase]);
    }
    attempt(&COHERENT.replace("a = 1.5", "a = 1.5\nt = 1"), &[])
        .exit
        .assert(2, &["needs `t` for time"]);
}

#[test]
fn other_stages_know_no_time_and_no_absorbers() {
    let deck = "[axis.x]\nrange = [0, 1]\n[bound]\ncount = 1";
    attempt(deck, &["equation.potential=\"x*t\""])
        .exit
        .assert(2, &["the time `t`"]);
    attempt(deck, &["axis.x.left={ absorbing = 0.1 }"])
        .exit
        .assert(2, &["serves only [evolution]"]);
}
