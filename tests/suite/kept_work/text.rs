//! No name in a deck becomes a formula or a control sequence in a table.

use super::*;

/// As the deck writes it, and as the tables do.
const NAMES: [(&str, &str); 10] = [
    ("=1+1", "'=1+1"),
    ("@SUM(1)", "'@SUM(1)"),
    ("+cmd|x", "'+cmd|x"),
    (" -2+3", "' -2+3"),
    (r"\t=1", r"\t=1"),
    (r"a\u001b[2J\r\nb\u202e", r"a\u{1b}[2J\r\nb\u{202e}"),
    ("-1.5", "-1.5"),
    ("+", "+"),
    ("x-y = ⟨r²⟩", "x-y = ⟨r²⟩"),
    (r#"a,\"b\""#, r#"a,"b""#),
];

#[test]
fn names_stay_text_in_every_table() {
    let observables = NAMES
        .map(|(name, _)| format!("\"{name}\" = 'x'\n"))
        .concat();
    let deck = format!("{BOX}[observables]\n{observables}");
    let packet = PACKET.replace("position = 'x'\n", &observables);
    let scratch = Scratch::new()
        .with("box.toml", &deck)
        .with("packet.toml", packet);
    let scratch = scratch.with("sweep.toml", deck + "[sweep]\nshift = [-1, -0.5]");
    let script = "$K run box.toml packet.toml sweep.toml && $K run sweep.toml --shard 1/2 && \
                  $K run sweep.toml --shard 2/2 && $K merge *-of-2.out --out merged && \
                  $K compare merged sweep.out";
    scratch.shell(script).assert(0, &[]);
    assert!(results(&scratch, "merged") == results(&scratch, "sweep.out"));
    let table = |path: &str| Csv::read(&scratch.path(path));
    for path in [
        "box.out/eigenvalues.csv",
        "sweep.out/eigenvalues.csv",
        "packet.out/evolution.csv",
    ] {
        let header = table(path).header;
        assert!(
            header
                .windows(NAMES.len())
                .any(|names| names == NAMES.map(|name| name.1)),
            "{header:?}"
        );
    }
    let elements = table("sweep.out/matrix-elements.csv");
    let mut names = elements.text("observable");
    names.dedup();
    assert_eq!(names[..NAMES.len()], NAMES.map(|name| name.1));
    assert_eq!(elements.text("shift")[0], "-1.0");
}
