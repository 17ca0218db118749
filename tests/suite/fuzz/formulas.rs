use super::{Random, check_all};
use crate::common::solve;

/// How tightly a piece of text binds, as docs/formulas.md orders the operators.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Bond {
    Or,
    And,
    Not,
    Comparison,
    Sum,
    Product,
    Sign,
    Power,
    Atom,
}

/// A random formula with no more brackets than it needs, and its value. `x` stands for 0.75.
fn formula(random: &mut Random, depth: usize, needed: Bond) -> (String, f64) {
    use Bond::*;
    let truth = |holds: bool| f64::from(u8::from(holds));
    let kind = if depth == 0 { 0 } else { random.below(16) };
    let choice = random.below(60);
    let one_of = |spellings: &[&'static str]| spellings[choice % spellings.len()];
    let mut part = |needed: Bond| formula(random, depth - 1, needed);
    let mut infix = |left, signs: &[&'static str], right, value: &dyn Fn(f64, f64) -> f64| {
        let (a, b) = (part(left), part(right));
        (format!("{}{}{}", a.0, one_of(signs), b.0), value(a.1, b.1))
    };
    let ((text, value), bond) = match kind {
        0 => {
            let atoms = [
                ("2", 2.0),
                (".5", 0.5),
                ("1.5D-1", 0.15),
                ("3.", 3.0),
                ("x", 0.75),
                ("0", 0.0),
            ];
            let (text, value) = atoms[choice % atoms.len()];
            ((text.to_owned(), value), Atom)
        }
        1 | 2 => (infix(Sum, &["+", " + "], Product, &|a, b| a + b), Sum),
        3 | 4 => (infix(Sum, &["-", " − "], Product, &|a, b| a - b), Sum),
        5 => (
            infix(Product, &["*", " × ", "·"], Sign, &|a, b| a * b),
            Product,
        ),
        6 => (infix(Product, &["/", " ÷ "], Sign, &|a, b| a / b), Product),
        7 => (infix(Atom, &["^", "**"], Sign, &f64::powf), Power),
        8 => {
            // Rounding must not decide.
            let less = |a: f64, b: f64| {
                if (a - b).abs() < 1e-6 {
                    f64::NAN
                } else {
                    truth(a < b)
                }
            };
            (infix(Sum, &["<", " ≤ "], Sum, &less), Comparison)
        }
        9 => (
            infix(And, &[" and "], Not, &|a, b| truth(a != 0.0 && b != 0.0)),
            And,
        ),
        10 => (
            infix(Or, &[" or "], And, &|a, b| truth(a != 0.0 || b != 0.0)),
            Or,
        ),
        11 => {
            let (text, value) = infix(Or, &[",", " , "], Or, &f64::max);
            ((format!("max({text})"), value), Atom)
        }
        _ => {
            let (inner, before, after, bond, value): (_, _, _, _, fn(f64) -> f64) = match kind {
                12 => (Sign, "-", "", Sign, |a| -a),
                13 => (Not, "not ", "", Not, |a| f64::from(u8::from(a == 0.0))),
                14 => (Atom, "", "²", Power, |a| a * a),
                _ => (Or, "atan(", ")", Atom, f64::atan),
            };
            let a = part(inner);
            ((format!("{before}{}{after}", a.0), value(a.1)), bond)
        }
    };
    if value != 0.0 && !(1e-3..1e3).contains(&value.abs()) {
        return formula(random, depth, needed);
    }
    (
        if bond < needed {
            format!("({text})")
        } else {
            text
        },
        value,
    )
}

#[test]
fn a_formula_has_the_value_of_its_tree() {
    let mut random = Random::new();
    let formulas: Vec<_> = (0..1000)
        .map(|_| formula(&mut random, 4, Bond::Or))
        .collect();
    let mut deck = "axis.z.range = [0, 1]\nbound.count = 1\n[parameters]\nx = 0.75\n".to_owned();
    for (k, (text, _)) in formulas.iter().enumerate() {
        deck += &format!("p{k} = '{text}'\n");
    }
    let record = solve(&deck, &[]).record();
    for (k, (text, value)) in formulas.iter().enumerate() {
        let found = record["deck"]["parameters"][format!("p{k}")]
            .as_f64()
            .unwrap();
        assert!(
            (found - value).abs() <= 1e-10 * value.abs(),
            "{text} is {value}, not {found}"
        );
    }
}

#[test]
fn a_damaged_formula_is_read_or_refused() {
    let mut random = Random::new();
    let samples = [
        "sum(k, 1, 3, x^k/factorial(k))",
        "if(0 < x <= 0.5, 1e-3*x⁻², gamma(x + 2i))",
        "wigner3j(1, 1, 2, 0, 0, 0)*mod(x, 0.3) + atan2(x, floor(2*x))",
    ];
    let mut input = |k: usize| {
        let built = formula(&mut random, 3, Bond::Or).0;
        random.damaged(samples.get(k % 6).copied().unwrap_or(&built))
    };
    let inputs: Vec<_> = (0..1200).map(&mut input).collect();
    check_all(&inputs, |formula, _| {
        let quoted = serde_json::to_string(formula).unwrap();
        format!("axis.x.range = [0, 1]\nbound.count = 1\nequation.potential = {quoted}")
    });
}
