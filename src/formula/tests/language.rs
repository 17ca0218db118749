//! Syntax, names and definitions.

use std::f64::consts::PI;

use super::*;

#[test]
fn syntax() {
    #[rustfmt::skip]
    let cases = [
        ("-x^2", -9.0), ("2^3^2", 512.0), ("2**-1*x", 1.5), ("x^-2*9", 1.0), ("1/2", 0.5), ("8/2/2", 2.0),
        ("1 - 2 - x", -4.0), ("2*-x", -6.0), ("+x", 3.0), ("1.5D-3", 1.5e-3), (".5e+1 + 5.", 10.0),
        ("−x² × 2·π", -18.0 * PI), ("x⁻¹", 1.0 / 3.0), ("(1 + x)²/2", 8.0), ("1e−2", 0.01), ("2^x²", 512.0),
        ("1 < x < 4", 1.0), ("1 < x < 2", 0.0), ("5 > x >= 3", 1.0), ("x ≠ 3", 0.0), ("x == 3", 1.0),
        ("not x < 1 and x > 2", 1.0), ("x < 1 and x < 2 or x ≤ 3", 1.0), ("x and 5", 1.0), ("2i*2i", -4.0),
        ("min(5, x, 4) + max(1, 2)", 5.0), ("sum(k, 1, 4, k*x)", 30.0), ("sum(i, 1, 3, sum(j, 1, i, j))", 10.0),
        ("sum(k, 1, 0, x)", 0.0), ("sum(m, -1.5, 1.5, m^2)", 5.0), ("mod(-x, 2)", 1.0), ("\n x\t", 3.0),
    ];
    for (text, wanted) in cases {
        assert_close(complex_at(text, 3.0), wanted, 1e-15, text);
    }
}

#[test]
fn faults_point_at_their_cause() {
    #[rustfmt::skip]
    let cases = [
        ("1 + 2x", "2x", "`2*x`"), ("2 x", "2 x", "`2*x`"), ("2(x + 1)", "2(", "`2*(`"), ("2π", "2π", "`2*π`"),
        ("3j", "3j", "`3i`"), ("sin x", "sin x", "`sin(…)`"), ("V = x", "=", "`==`"), ("|x|", "|", "abs(x)"),
        ("1,5", ",", "decimals"), ("(1 + (x)", "(", "never closed"), ("x)", ")", "closes nothing"),
        ("x +", "+", "missing after"), ("x * / 2", "/", "missing before"), (" ", " ", "empty"),
        ("1e999", "1e999", "out of range"), ("−sqr(x)", "sqr", "`sqrt`"), ("Exp(x)", "Exp", "`exp`"),
        ("x(1)", "x", "`x*(…)`"), ("pi(1)", "pi", "not a function"), ("X", "X", "`x`"), ("e^x", "e", "exp(x)"),
        ("exp(ix)", "ix", "`i*x`"), ("hartre", "hartre", "`hartree`"), ("t", "t", "time"),
        ("if(1, 2, oops)", "oops", "unknown name"), ("0*oops", "oops", "unknown name"),
        ("exp(1, 2)", "exp(1, 2)", "takes 1 argument, not 2"), ("min(x)", "min(x)", "at least 2"),
        ("if(x, 1)", "if(x, 1)", "takes 3"), ("sum(k, 1, x, k)", "x", "constants"),
        ("sum(1, 1, 2, 3)", "1", "index"), ("sum(k, 0, 2.5, k)", "0, 2.5", "steps of 1"),
    ];
    for (text, marked, words) in cases {
        let error = error_at(text, 1.0);
        assert_eq!(&text[error.at.span.clone()], marked, "{text}");
        assert_says(&error, words);
    }
}

#[test]
fn any_short_text_gives_a_value_or_a_fault_inside_it() {
    #[rustfmt::skip]
    let pieces = [
        "x", "1", "0", "1e308", "inf", "i", "-", "+", "*", "/", "^", "²", "(", ")", ")", ",", "<", " not ", " or ",
        "if(", "sqrt(", "gamma(", "floor(", "mod(", "exp(", "sum(x,", ".", "π", "e", "−",
    ];
    let (mut state, mut values) = (1u64, 0);
    let mut random = |count: usize| {
        state = state
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1);
        (state >> 33) as usize % count
    };
    for _ in 0..100_000 {
        let text: String = (0..=random(8))
            .map(|_| pieces[random(pieces.len())])
            .collect();
        match try_at(&Scope::default(), &text, -2.5) {
            Ok(value) => {
                assert!(!value.is_nan(), "{text}");
                values += 1;
            }
            Err(error) => assert!(text.get(error.at.span).is_some(), "{text}"),
        }
    }
    assert!(values > 1000);
}

#[test]
fn size_is_bounded_but_long_sums_are_fine() {
    for text in [
        "(".repeat(100_000),
        "-".repeat(100_000),
        "2^".repeat(100_000),
    ] {
        assert_says(&error_at(&text, 1.0), "nested");
    }
    assert_eq!(complex_at(&vec!["x"; 50_000].join(" + "), 1.0).re, 50_000.0);
    assert_says(&error_at("sum(k, 1, 1e300, k)", 1.0), "at most");
}

#[test]
fn nested_functions_neither_blow_up_nor_overflow_the_stack() {
    let tower = |height: usize, body: &str| {
        let mut items = vec![("f0(y)".to_owned(), "y".to_owned())];
        items.extend((1..=height).map(|n| {
            (
                format!("f{n}(y)"),
                body.replace('f', &format!("f{}", n - 1)),
            )
        }));
        let items: Vec<(&str, &str)> = items
            .iter()
            .map(|(name, text)| (&**name, &**text))
            .collect();
        try_at(&scope(&items).unwrap(), &format!("f{height}(x)"), 1.0)
    };
    assert_eq!(tower(100, "f(y) + f(y)").unwrap().re, 2f64.powi(100));
    assert_says(&tower(60, "f(f(y + 1))").unwrap_err(), "too large");
    assert_says(&tower(5000, "f(y)").unwrap_err(), "nested too deeply");
}

#[test]
fn parameters_come_in_any_order_and_follow_a_change() {
    let first = scope(&[
        ("radius", "scale(mass)"),
        ("scale(m)", "r0*m^(1/3)"),
        ("mass", "8"),
        ("r0", "1.5"),
    ])
    .unwrap();
    assert_eq!(first.parameter("radius"), Some(3.0.into()));
    let second = first.with(&[("mass", 64.0.into())]).unwrap();
    assert_close(second.parameter("radius").unwrap(), 6.0, 1e-15, "radius");
    assert_eq!(first.parameter("radius"), Some(3.0.into()));
    let pinned = first
        .with(&[("radius", 7.0.into())])
        .unwrap()
        .with(&[("mass", 1.0.into())])
        .unwrap();
    assert_eq!(
        pinned.parameters().map(|p| p.1.re).collect::<Vec<_>>(),
        [7.0, 1.0, 1.5]
    );
    assert_says(&first.with(&[("mas", 1.0.into())]).unwrap_err(), "`mass`");

    let error = first.with(&[("mass", (-1.0).into())]).unwrap_err();
    assert_eq!(error.at.source, 2);
}

#[test]
fn bad_definitions() {
    let cases: [(&[(&str, &str)], &str); 9] = [
        (
            &[("c", "a"), ("a", "f(1)"), ("f(y)", "y*b"), ("b", "a")],
            ": a → f → b → a",
        ),
        (&[("f(n)", "if(n < 1, 1, f(n - 1))")], "f → f"),
        (&[("a", "1"), ("a(y)", "y")], "defined twice"),
        (&[("my-name", "1")], "cannot be"),
        (&[("f(y, y)", "1")], "two arguments"),
        (&[("f(y", "1")], "not a name with arguments"),
        (&[("a", "1/0")], "infinite"),
        (&[("a", "f"), ("f(y)", "y")], "`f(y)`"),
        (&[("a", "f(1, 2)"), ("f(y)", "y")], "takes 1 argument"),
    ];
    for (items, words) in cases {
        assert_says(&scope(items).unwrap_err(), words);
    }
    let unbounded = scope(&[("end", "-inf")]).unwrap();
    assert_eq!(unbounded.real(&parse("-2*end")), Ok(f64::INFINITY));
    assert_says(&unbounded.real(&parse("1 + i")).unwrap_err(), "not 1 + 1i");
    assert!(unbounded.real(&Formula::number(f64::NAN, MAIN)).is_err());
}

#[test]
fn which_name_wins() {
    let items = [
        ("a", "10"),
        ("f(a)", "a + g(1)"),
        ("g(y)", "a*x"),
        ("π", "3"),
        ("gamma", "4"),
        ("sin(y)", "2*y"),
        ("E", "5"),
        ("ω", "2"),
    ];
    let scope = scope(&items).unwrap();
    for (text, wanted) in [
        ("f(1)", 21.0),
        ("pi", 3.0),
        ("gamma(gamma)", 6.0),
        ("sin(x)", 4.0),
        ("ω²", 4.0),
    ] {
        assert_eq!(try_at(&scope, text, 2.0), Ok(wanted.into()), "{text}");
    }
    let energy = scope
        .compile(&parse("E"), &[Variable::complex("E").unless_defined()])
        .unwrap();
    assert_eq!(energy.constant(0), Some(5.0.into()));

    let error = scope.real(&parse("f(1)")).unwrap_err();
    assert_eq!(
        error.at,
        Location {
            source: 3,
            span: 2..3
        }
    );
    assert!(scope.uses(&parse("f(1)"), "x") && !scope.uses(&parse("sum(x, 1, 2, x)"), "x"));
    assert!(
        scope.uses_definition(&parse("f(1)"), "a") && !scope.uses_definition(&parse("sin(1)"), "a")
    );
}

#[test]
fn a_parameter_can_become_a_variable() {
    let scope = scope(&[("x", "1"), ("twice", "2*x")]).unwrap();
    assert_eq!(try_at(&scope, "twice + x", 5.0), Ok(15.0.into()));
}

#[test]
fn derived_constants_agree_with_codata_2022() {
    #[rustfmt::skip]
    let published = [
        ("hartree_eV", 27.211_386_245_981), ("1/eV", 27.211_386_245_981), ("hartree_cm", 219_474.631_363_14),
        ("hartree_K", 315_775.024_803_98), ("bohr_SI", 5.291_772_105_44e-11), ("1/fine_structure", 137.035_999_177),
        ("electron_mass_SI", 9.109_383_713_9e-31), ("amu_SI", 1.660_539_068_92e-27), ("amu_MeV", 931.494_103_72),
        ("electron_mass_MeV", 0.510_998_950_69), ("proton_mass_MeV", 938.272_089_43), ("proton_mass", 1_836.152_673_426),
        ("neutron_mass_MeV", 939.565_421_94), ("deuteron_mass_MeV", 1_875.612_945_00), ("alpha_mass_MeV", 3_727.379_411_8),
        ("hbarc", 197.326_980_459), ("epsilon0_SI", 8.854_187_818_8e-12), ("1/femtosecond", 2.418_884_326_586_4e-2),
        ("1/tesla", 2.350_517_570_77e5), ("eV_cm", 8_065.543_937_35), ("kelvin_eV", 8.617_333_262_1e-5),
        ("hbar2_2amu_cm", 16.857_629_168), ("hbar2_2amu_eV*2*amu_SI*1e-20*charge_SI/hbar_SI^2", 1.0),
        ("hbar2_2me_eV_nm2*2*electron_mass_MeV*1e6/hbarc^2", 1.0),
    ];
    for (text, wanted) in published {
        assert_close(complex_at(text, 0.0), wanted, 5e-11, text);
    }
}

#[test]
fn the_manual_lists_every_built_in() {
    let manual = include_str!("../../../docs/formulas.md");
    let constants = constants::CONSTANTS.iter().map(|constant| constant.0);
    for name in constants.chain(builtins::BUILTINS.iter().map(|builtin| builtin.name)) {
        assert!(
            manual.contains(&format!("`{name}`")) || manual.contains(&format!("`{name}(")),
            "{name}"
        );
    }
}
