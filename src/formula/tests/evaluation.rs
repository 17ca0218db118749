//! Values: real and complex, in batches, and far outside the range of floats.

use std::f64::consts::{E, FRAC_PI_2, FRAC_PI_4, LN_2, PI};

use super::*;

const INF: f64 = f64::INFINITY;

#[test]
fn real_functions() {
    #[rustfmt::skip]
    let cases = [
        ("erf(x)", 1.0, 0.842_700_792_949_714_9), ("erfc(x)", 1.0, 0.157_299_207_050_285_13), ("gamma(x)^2", 0.5, PI),
        ("factorial(x)", 10.0, 3_628_800.0), ("log10(x)", 1000.0, 3.0), ("ln(x)", E, 1.0), ("atan2(x, -1)", 1.0, 0.75 * PI),
        ("arg(x)", -2.0, PI), ("sign(x)", 0.0, 0.0), ("floor(x) + 10*ceil(x) + 100*round(x)", -1.5, -212.0),
        ("cot(x)*sec(x)/csc(x)", 0.3, 1.0), ("coth(x)*sech(x)/csch(x)", 0.3, 1.0), ("sinh(x)", LN_2, 0.75),
        ("x^40", -2.0, 2f64.powi(40)), ("(-1)^x", 3.0, -1.0), ("pow(x, 1.5)", 4.0, 8.0), ("x^x", 0.0, 1.0),
    ];
    for (text, x, wanted) in cases {
        assert_close(complex_at(text, x), wanted, 1e-15, text);
    }
}

#[test]
fn complex_functions_and_their_branches() {
    let z = Complex64::new;
    #[rustfmt::skip]
    let cases = [
        ("sqrt(-x) + 0i", 4.0, z(0.0, 2.0)), ("sqrt(-(x + 0*i))", 4.0, z(0.0, 2.0)), ("sqrt(-1) + 0i", 0.0, z(0.0, 1.0)),
        ("log(x)*i", -1.0, z(-PI, 0.0)), ("x^(1/3) + 0i", -8.0, z(1.0, 3f64.sqrt())), ("i^x", 2.0, z(-1.0, 0.0)),
        ("sqrt(x + 1e-30i)*1e30 - 2e30i", -4.0, z(0.25, 0.0)), ("tanh(x + i)", 400.0, z(1.0, 0.0)),
        ("(x + x*i)/(x - x*i)", 1e160, z(0.0, 1.0)), ("abs(3 + x*i) + im(conj(x*i))", 4.0, z(1.0, 0.0)),
        ("gamma(x + i)", 1.0, z(0.498_015_668_118_356, -0.154_949_828_301_810_7)),
        ("abs(gamma(x + 2i))^2*cosh(2*pi)", 0.5, z(PI, 0.0)), ("gamma(x + i)*(x + i)/gamma(x + 1 + i)", -0.3, z(1.0, 0.0)),
        ("erf(x + i)", 1.0, z(1.316_151_281_697_947_7, 0.190_453_469_237_834_7)),
        ("acosh(x) + 0i", 0.0, z(0.0, FRAC_PI_2)), ("asin(x) + 0i", 1.25, z(FRAC_PI_2, LN_2)),
        ("if(sqrt(x) < 3, i, 0)", 4.0, z(0.0, 1.0)), ("exp(x*i)*sech(x + i)", 1e20, z(0.0, 0.0)),
    ];
    for (text, x, wanted) in cases {
        assert_close(complex_at(text, x), wanted, 2e-14, text);
    }
    for name in ["sin", "cos", "tan", "sinh", "cosh", "tanh"] {
        for point in [z(0.3, 0.4), z(-1.7, 0.2), z(-0.5, -2.0), z(3.0, -1.0)] {
            let text = format!("{name}(a{name}(x + {}*i))", point.im);
            assert_close(complex_at(&text, point.re), point, 1e-14, &text);
        }
    }
}

#[test]
fn folding_the_tape_and_wide_numbers_agree() {
    for builtin in builtins::BUILTINS
        .iter()
        .filter(|builtin| builtin.arguments == 1)
    {
        for shift in ["0", "0i", "0.7i", "-2i"] {
            for x in [-2.5, -0.3, 0.0, 0.6, 1.0, 30.0] {
                let call = |argument: &str| format!("{}({argument} + {shift})", builtin.name);
                let value = |text: String| try_at(&Scope::default(), &text, x).ok();
                let folded = value(call(&x.to_string()));
                for text in [call("x"), call("x") + "*(1e300*(x + 9)/(1e300*(x + 9)))"] {
                    match (value(text.clone()), folded) {
                        (Some(found), Some(wanted)) => assert_close(found, wanted, 1e-14, &text),
                        (found, wanted) => assert_eq!(found, wanted, "{text} at {x}"),
                    }
                }
            }
        }
    }
}

#[test]
fn limits_far_out() {
    #[rustfmt::skip]
    let cases = [
        ("1/(1 + exp((x - 5)/0.6))", 0.0), ("sech(x)^2", 0.0), ("exp(x)/(1 + exp(x))^2", 0.0), ("sinh(x)/cosh(x)^2", 0.0),
        ("x^20*exp(-x)*exp(-x)", 0.0), ("exp(x)/(1 + exp(x))", 1.0), ("exp(x)/cosh(x)", 2.0), ("sinh(-x)/cosh(x)", -1.0),
        ("exp(x)/sqrt(1 + exp(2*x))", 1.0), ("exp(-2*x)*cosh(x)*cosh(x)", 0.25), ("log(cosh(x) + cosh(x))/x", 1.0),
        ("sqrt(exp(-2*x))*exp(x)", 1.0), ("x^120/sqrt(1 + x^240)", 1.0), ("exp(x - exp(x))", 0.0), ("exp(x)*exp(-exp(x))", 0.0),
        ("tanh(exp(-x))*exp(x)", 1.0), ("sech(x)/csch(x)", 1.0), ("exp(x) < exp(2*x)", 1.0), ("exp(-2*x) < exp(-x)", 1.0),
        ("min(exp(x), 3)", 3.0), ("atan2(exp(x), exp(x))", FRAC_PI_4), ("asinh(sinh(x))/x", 1.0), ("x^x/x^x", 1.0),
        ("exp(3*x/0.7)/cosh(x/0.7)^3", 8.0), ("exp(0.1*x)*exp(0.2*x)/(1 + exp(0.3*x))", 1.0),
        ("re(exp(x + i)/exp(x))", 1f64.cos()), ("exp(x)", INF), ("exp(x) - exp(2*x)", -INF), ("cosh(x)^2/sinh(x)", INF),
    ];
    for (text, wanted) in cases {
        for x in [800.0, 1e4, 1e17, 1e30] {
            assert_close(
                complex_at(text, x),
                wanted,
                1e-14,
                &format!("{text} at {x}"),
            );
        }
    }
}

#[test]
fn values_between_overflows_keep_their_digits() {
    #[rustfmt::skip]
    let cases = [
        ("exp(x)/(1 + exp(x))^2", 400.0, (-400f64).exp()), ("exp(-2*x)/exp(-x)", 400.0, (-400f64).exp()),
        ("x^-12 - x^-6", 1e-40, INF), ("x^-12*x^11", 1e-40, 1e40), ("x^-12.5*x^12", 1e-40, 1e20), ("exp(-1/x)/x^12", 1e-40, 0.0),
        ("x*exp(-x)/(1 - exp(-x))", 1e-40, 1.0), ("x/(exp(x) - 1)", 1e-20, 1.0), ("1/x", 0.0, INF), ("log(x)", 0.0, -INF),
        ("factorial(x)/factorial(x - 2)", 300.0, 89_700.0), ("exp(1000)/exp(999)", 0.0, E),
        ("erfc(x)*exp(x^2)*x*sqrt(pi)", 1e8, 1.0), ("x^200*exp(-x)", 1000.0, 5.075_958_897_549_457e165),
    ];
    for (text, x, wanted) in cases {
        assert_close(complex_at(text, x), wanted, 1e-14, text);
    }
}

#[test]
fn an_undefined_value_names_the_point_and_the_operation() {
    #[rustfmt::skip]
    let cases = [
        ("1 + exp(sqrt(x - 3))", "sqrt(x - 3)", "sqrt(-2) is not a real number at x = 1"),
        ("max(0, log(-x))", "log(-x)", "log(-1)"), ("2*(-x)^1.5", "(-x)^1.5", "(-1)^1.5"),
        ("if(sqrt(-x) > 1, 1, 2)", "sqrt(-x)", "x = 1"), ("if(x < 0, log(-x), asin(2*x))", "asin(2*x)", "asin(2)"),
        ("3 + sin(x - 1)/(x - 1)", "sin(x - 1)/(x - 1)", "0/0 is undefined at x = 1"), ("sqrt(-2)", "sqrt(-2)", "not a real"),
        ("gamma(-x)", "gamma(-x)", "undefined"), ("x*i < 1", "x*i < 1", "a real number is needed"), ("mod(x, 0)", "mod(x, 0)", "undefined"),
    ];
    for (text, marked, words) in cases {
        let error = error_at(text, 1.0);
        assert_eq!(&text[error.at.span.clone()], marked);
        assert_says(&error, words);
    }
    let program = in_x(&Scope::default(), "x*i").unwrap();
    assert_says(
        &program
            .eval_real(&[Input::Points(&[0.0, 2.0])])
            .unwrap_err(),
        "x = 2",
    );
}

#[test]
fn what_does_not_count_cannot_fail() {
    let scope = scope(&[
        ("l", "0"),
        ("optical", "-4 - l*i"),
        ("modulus", "abs(3 + 4i)"),
    ])
    .unwrap();
    for text in [
        "if(x > 0, log(x), 0)",
        "if(x > 0, sqrt(-1), 0)",
        "l*(l + 1)/x^2",
        "l*log(x - 1)",
        "x > 0 and sqrt(x - 1) > 1",
    ] {
        assert_eq!(try_at(&scope, text, 0.0), Ok(Complex64::ZERO), "{text}");
    }
    assert!(!in_x(&scope, "optical/sqrt(1 + x^2)").unwrap().is_complex());
    assert_eq!(
        try_at(&scope, "sqrt(optical)", 0.0),
        Ok(Complex64::new(0.0, 2.0))
    );
    assert!(try_at(&scope, "sqrt(-modulus)", 0.0).is_err());
}

#[test]
fn many_outputs_over_many_points_and_variables() {
    let scope = Scope::default();
    let mut compiler = scope.compiler(&[
        Variable::real("x"),
        Variable::real("t"),
        Variable::complex("E"),
    ]);
    for text in [
        "sin(t)*x + x*x",
        "7",
        "sqrt(E - x)",
        "x*x + x*sin(t)",
        "if(x < 0, 0, sqrt(x))*exp(9*x)/exp(9*x)",
        "t",
    ] {
        compiler.push(&parse(text), &[]).unwrap();
    }
    let program = compiler.finish();
    assert!(program.is_complex() && program.same_output(0, 3) && !program.same_output(0, 4));
    assert!(
        program.depends_on(2)
            && program.output_depends_on(0, 1)
            && !program.output_depends_on(0, 2)
    );
    assert_eq!(
        (program.constant(0), program.constant(1)),
        (None, Some(7.0.into()))
    );

    let points: Vec<f64> = (-50..151).map(f64::from).collect();
    let energy = Complex64::new(3.0, -0.5);
    let values = program
        .eval_complex(&[
            Input::Points(&points),
            Input::Scalar(2.0),
            Input::ComplexScalar(energy),
        ])
        .unwrap();
    assert_eq!(values.len(), 6 * points.len());
    for (&x, found) in points.iter().zip(values.chunks(6)) {
        let first = (2f64.sin() * x + x * x).into();
        let wanted: [Complex64; 6] = [
            first,
            7.0.into(),
            (energy - x).sqrt(),
            first,
            x.max(0.0).sqrt().into(),
            2.0.into(),
        ];
        for (&found, wanted) in found.iter().zip(wanted) {
            assert_close(found, wanted, 1e-14, &x.to_string());
        }
    }
    assert_eq!(
        program.eval_complex(&[Input::Points(&[]), Input::Scalar(0.0), Input::Scalar(0.0)]),
        Ok(Vec::new())
    );
}

#[test]
fn a_large_matrix_from_one_formula() {
    const SIZE: u32 = 500;
    let formula = parse("if(row == col, row^2, 1/abs(row - col))*exp(-x^2)");
    let scope = Scope::default();
    let mut compiler = scope.compiler(&[Variable::real("x")]);
    let places =
        || (1..=SIZE).flat_map(|row| (1..=SIZE).map(move |col| (f64::from(row), f64::from(col))));
    for (row, col) in places() {
        compiler
            .push(&formula, &[("row", row), ("col", col)])
            .unwrap();
    }
    let program = compiler.finish();
    assert!(program.nodes.len() < 5 * SIZE as usize);
    for ((row, col), found) in places().zip(program.eval_real(&[Input::Scalar(1.0)]).unwrap()) {
        let wanted = if row == col {
            row * row
        } else {
            1.0 / (row - col).abs()
        };
        assert_close(found, wanted / E, 1e-15, "element");
    }
    let error = scope
        .compiler(&[])
        .push(&parse("sqrt(row - col)"), &[("row", 1.0), ("col", 3.0)])
        .unwrap_err();
    assert_says(&error, "at row = 1, col = 3");
}

#[test]
fn a_table_is_extended_only_as_the_deck_says() {
    let bare = scope_with_table(Continuation::None, Continuation::None);
    assert_close(
        try_at(&bare, "curve(2*x)", 1.25).unwrap(),
        6.25,
        1e-14,
        "inside",
    );
    assert_close(
        try_at(&bare, "curve(x)", 8.0 + 2e-15).unwrap(),
        64.0,
        1e-14,
        "at the end",
    );
    assert_eq!(try_at(&bare, "if(x > 8, 0, curve(x))", 9.0), Ok(0.0.into()));
    let error = try_at(&bare, "1 + curve(2*x)", 4.5).unwrap_err();
    assert_eq!(
        error.message,
        "curve(9) is needed at x = 4.5, but the table covers only 1 to 8"
    );
    assert_says(&error, "above = ");

    let extended = scope_with_table(
        Continuation::Constant,
        Continuation::Formula(parse("512/r")),
    );
    assert_eq!(try_at(&extended, "curve(x)", -5.0), Ok(1.0.into()));
    assert_eq!(try_at(&extended, "curve(2*x)", 8.0), Ok(32.0.into()));
}
