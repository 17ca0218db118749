//! Seeded tests of our own parsers. Well-formed text must mean what it was built to mean, and
//! damaged text must be read or refused, never crash. `KANTOR_FUZZ_SEED` chooses other inputs.

mod formulas;
mod meshes;
mod namelists;
mod tables;

use crate::common::{Exit, Scratch};

/// SplitMix64.
struct Random(u64);

impl Random {
    fn new() -> Self {
        Self(std::env::var("KANTOR_FUZZ_SEED").map_or(1, |seed| seed.parse().unwrap()))
    }

    fn below(&mut self, count: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed ^ (mixed >> 31)) % count as u64) as usize
    }

    fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())]
    }

    fn shuffle<T>(&mut self, items: &mut [T]) {
        for last in 1..items.len() {
            items.swap(last, self.below(last + 1));
        }
    }

    /// The text with one to three stretches cut, doubled or replaced.
    fn damaged(&mut self, text: &str) -> String {
        #[rustfmt::skip]
        const SCRAPS: &[&str] = &[
            "0", "1", "2", "3", "-1", "1e308", "1e-320", "1e999", "18446744073709551615", "4294967296",
            "nan", "inf", ".", ",", ";", "e", "D", "+", "-", "−", "*", "/", "^", "²", "⁻", "(", ")", "=",
            "<", "\"", "'", "’", "$", "&", "!", "#", "%", " ", "\t", "\n", "\r", "\u{a0}", "\u{feff}",
            "é", "٣", "𝑥", "\u{301}", "\u{1b}", "i", "x",
        ];
        let mut text: Vec<char> = text.chars().collect();
        for _ in 0..=self.below(3) {
            let start = self.below(text.len() + 1);
            let end = (start + self.pick(&[0, 1, 1, 1, 2, 5, 30])).min(text.len());
            let patch: Vec<char> = match self.below(5) {
                0 => Vec::new(),
                1 => text[start..end].repeat(2),
                _ => self.pick(SCRAPS).chars().collect(),
            };
            text.splice(start..end, patch);
        }
        text.into_iter().collect()
    }
}

#[track_caller]
fn assert_no_crash(exit: &Exit, input: &str) {
    let is_orderly = (0..=3).contains(&exit.status) && !exit.stderr.contains("panicked");
    let last_words = exit
        .stderr
        .floor_char_boundary(exit.stderr.len().saturating_sub(600));
    assert!(
        is_orderly,
        "{input:?} gave {}: {}",
        exit.status,
        &exit.stderr[last_words..]
    );
}

/// Checks a deck for each input, in one process, and gives the numbers of the valid ones. The
/// input is also in the file whose name `deck` is given. Both verdicts must occur.
#[track_caller]
fn check_all(inputs: &[String], deck: impl Fn(&str, &str) -> String) -> Vec<usize> {
    let mut scratch = Scratch::new();
    let names: Vec<_> = (0..inputs.len()).map(|k| format!("{k}.toml")).collect();
    for (k, input) in inputs.iter().enumerate() {
        let file = format!("{k}.in");
        scratch = scratch
            .with(&names[k], deck(input, &file))
            .with(&file, input);
    }
    let arguments: Vec<_> = ["check"]
        .into_iter()
        .chain(names.iter().map(|n| &**n))
        .collect();
    let exit = scratch.kantor(&arguments);
    if exit.status != 2 {
        for (name, input) in names.iter().zip(inputs) {
            assert_no_crash(&scratch.kantor(&["check", name]), input);
        }
    }
    let number = |line: &str| line.strip_suffix(".toml is valid")?.parse().ok();
    let valid: Vec<usize> = exit.stdout.lines().filter_map(number).collect();
    let refused = exit
        .stderr
        .lines()
        .filter(|line| line.starts_with("error: "))
        .count();
    assert!(!valid.is_empty() && refused > 0);
    assert_eq!(valid.len() + refused, inputs.len());
    valid
}
