use super::{Random, check_all};
use crate::common::{Scratch, assert_close};

/// A table of y = slope·x² at x = −1.5, −1, … 2, in a random dialect.
fn table(random: &mut Random, slope: f64) -> String {
    let separator = random.pick(&[" ", "\t", "   ", ",", ", ", ";", " ; "]);
    let has_decimal_commas = !separator.contains(',') && random.below(3) == 0;
    let quote = random.pick(&["", "", "\""]);
    let mut rows: Vec<String> = Vec::new();
    for x in (-3..5).map(|k| 0.5 * f64::from(k)) {
        let cells = [x, slope * x * x].map(|value| {
            let text = match random.below(4) {
                0 => format!("{value:.4}"),
                1 => format!("{value:+.6E}"),
                2 => format!("{value:.6e}").replace('e', "D"),
                _ => format!("{value:?}").replace('-', "−"),
            };
            let point = if has_decimal_commas { "," } else { "." };
            format!("{quote}{}{quote}", text.replace('.', point))
        });
        let remark = random.pick(&["", "", "", " # 1, 2.5", "\t! note", "\n", "\n% 7 8"]);
        rows.push(cells.join(separator) + remark);
    }
    if random.below(2) == 0 {
        rows.reverse();
    }
    let header = format!("r{separator}V\n");
    let head = random.pick(&["", "\u{feff}", "A curve of 8 points\n", "# x y\n", &header]);
    (head.to_owned() + &rows.join("\n")).replace('\n', random.pick(&["\n", "\r\n", "\r"]))
}

#[test]
fn a_table_has_its_numbers_in_any_dialect() {
    let (mut random, mut scratch) = (Random::new(), Scratch::new());
    let mut deck = "axis.z.range = [0, 1]\nbound.count = 1\n".to_owned();
    let slopes: Vec<f64> = (0..300).map(|k| f64::from(k - 150) / 4.0).collect();
    for (k, &slope) in slopes.iter().enumerate() {
        scratch = scratch.with(&format!("{k}.dat"), table(&mut random, slope));
        deck += &format!("functions.f{k}.file = '{k}.dat'\n");
        deck += &format!("parameters.p{k} = 'f{k}(-1.5) + f{k}(0.5) - f{k}(2)'\n");
    }
    let record = scratch
        .with("deck.toml", deck)
        .run("deck.toml", &[])
        .succeeded()
        .record();
    let value = |k| {
        record["deck"]["parameters"][format!("p{k}")]
            .as_f64()
            .unwrap()
            / -1.5
    };
    assert_close(&(0..300).map(value).collect::<Vec<_>>(), &slopes, 1e-10);
}

#[test]
fn a_damaged_table_is_read_or_refused() {
    let mut random = Random::new();
    let grid: String = (0..16)
        .map(|k| format!("{} {} {k}\n", k / 4, k % 4))
        .collect();
    for key in [
        "equation.potential",
        "functions.'f(x, y)'",
        "evolution.initial",
    ] {
        let input = |_| {
            let text = if key.starts_with('f') {
                grid.clone()
            } else {
                table(&mut random, 3.0)
            };
            random.damaged(&text)
        };
        let stage = if key.starts_with("evolution") {
            "evolution.times"
        } else {
            "bound.count"
        };
        check_all(&(0..400).map(input).collect::<Vec<_>>(), |_, file| {
            format!("axis.x.range = [0, 1]\n{stage} = 1\n{key}.file = '{file}'")
        });
    }
}
