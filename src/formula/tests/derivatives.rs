use super::*;

/// Richardson's extrapolation of central differences is the independent method.
#[track_caller]
fn assert_derivative(scope: &Scope, text: &str, x: f64) {
    let program = in_x(scope, text).unwrap();
    let at = |program: &Program, x: f64| program.eval_complex(&[Input::Scalar(x)]).unwrap()[0];
    let difference = |h: f64| (at(&program, x + h) - at(&program, x - h)) / (2.0 * h);
    let wanted = (4.0 * difference(2e-4) - difference(4e-4)) / 3.0;
    assert_close(at(&program.derivative(0), x), wanted, 1e-9, text);
}

#[test]
fn every_function_of_one_argument_has_its_derivative() {
    let plain = builtins::BUILTINS.iter().filter(|f| f.arguments == 1);
    for name in plain.map(|builtin| builtin.name) {
        let argument = if name == "acosh" { "1 + x^2" } else { "x^2" };
        assert_derivative(&Scope::default(), &format!("x + {name}({argument})"), 0.8);
    }
}

#[test]
fn operators_branches_and_tables_have_their_derivatives() {
    let scope = scope_with_table(Continuation::Constant, Continuation::None);
    for text in [
        "x^x/(1 + x^-3) - 2^x*x^1.5",
        "min(x^2, 3*x) + max(1, x^3) + if(x > 1, sin(x), x)",
        "atan2(x, 1 - x^2) + mod(x^2, 1)",
        "abs(x + 1i*x^2) + arg(1 + 1i*x) + conj(exp(1i*x))",
        "curve(x^2) + curve(x/4)",
        "x + 1/(1 + exp(1000*x))",
    ] {
        assert_derivative(&scope, text, 1.3);
    }
}
