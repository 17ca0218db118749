//! A file gives the same result however a program laid it out, or is refused with the key to add.

use super::{even, lines, with_table};
use crate::common::{Run, Scratch, assert_close};

fn rows(line: impl Fn(f64, f64) -> String) -> String {
    lines(&even(-8.0, 0.5, 33), |x| line(x, x * x - 2.0))
}

/// The lowest level of the potential in `t.dat`, with these keys beside `file`.
fn as_matrix(table: &str, keys: &str) -> Run {
    let deck = format!(
        "axis.x.range = [-8, 8]\nbound.count = 1\nequation.potential = {{ file = 't.dat'{keys} }}"
    );
    with_table(&deck, table, &["output.plots=false"])
}

fn as_function(table: &str, keys: &str) -> Run {
    let deck = format!(
        "axis.x.range = [-8, 8]\nbound.count = 1\nequation.potential = 'v(x)'\nfunctions.v = {{ file = 't.dat'{keys} }}"
    );
    with_table(&deck, table, &["output.plots=false"])
}

#[track_caller]
fn assert_level(run: Run, level: f64, table: &str) {
    assert_eq!(run.exit.status, 0, "{}\n{table}", run.exit.stderr);
    assert!(
        (run.energies()[0] - level).abs() < 1e-8,
        "{:?}\n{table}",
        run.energies()
    );
}

#[test]
fn what_is_ordinary_and_clear_is_read() {
    let (plain, commas) = (
        rows(|x, v| format!("{x} {v}")),
        rows(|x, v| format!("{x},{v}")),
    );
    let numbered = |x: f64| 2.0 * x + 17.0;
    let mut tables = vec![
        format!(
            ",x,V\n{}",
            rows(|x, v| format!("{},{x},{v}", numbered(x) - 1.0))
        ),
        format!(
            "\"x\" \"V\"\n{}",
            rows(|x, v| format!("\"{}\" {x} {v}", numbered(x)))
        ),
        format!(
            ",0,1\n{}",
            rows(|x, v| format!("{},{x},{v}", numbered(x) - 1.0))
        ),
        format!("data = np.array([{}])", rows(|x, v| format!("[{x}, {v}],"))),
        format!("V x\n{}", rows(|x, v| format!("{v} {x}"))),
        format!("# versus x\n{plain}END\n"),
        format!(
            "r,method,V\n{}",
            rows(|x, v| format!("{x},\"CCSD(T), 5Z\",{v}"))
        ),
        rows(|x, v| format!(",{x},{v}")),
        rows(|x, v| {
            format!(
                "CASSCF {x} {v} {}",
                if x == 1.0 { "not converged" } else { "" }
            )
        }),
        rows(|x, v| format!("{x:15.8E}{v:+.8E}").replace('+', " ")),
        format!(
            "data = {{{}}};",
            rows(|x, v| format!("{{{x}, {v:e}}},").replace('e', "*^"))
        ),
        lines(&[3.0, -8.0, 8.0, 0.0, 1.0, 3.0, -2.0, 5.0, -4.0], |x| {
            format!("{x} {}", x * x - 2.0)
        }),
    ];
    for title in [
        "2019 results",
        "2019 MRCI scan of H2",
        "33",
        "33 points",
        "N = 33",
        "r V\nbohr 1/cm",
    ] {
        tables.extend([&plain, &commas].map(|body| format!("{title}\n{body}")));
    }
    for table in tables {
        assert_level(as_matrix(&table, ""), -1.0, &table);
        assert_level(as_function(&table, ""), -1.0, &table);
    }
}

#[test]
fn columns_are_found_by_name_whatever_the_others_hold() {
    let gap = |x: f64, text: &'static str| if x % 2.0 == 0.0 { text } else { "1.5" };
    for table in [
        format!("# x V W\n{}", rows(|x, v| format!("{x:.18e} {v:.18e} 0.0"))),
        format!(
            "x,method,V,W\n{}",
            rows(|x, v| format!("{x},CASSCF,{v},{}", gap(x, "NaN")))
        ),
        format!(
            "x\tW\tV\nbohr\teV\teV\n\tscan 1\tscan 2\n{}",
            rows(|x, v| format!("{x}\t{}\t{v}", gap(x, "")))
        ),
        format!(
            "x (Å)  W (eV)  V (eV)\n{}",
            rows(|x, v| format!("{x:8.2}{:>8}{v:9.2}", gap(x, "")))
        ),
        format!(
            "x,V,W\n{}",
            rows(|x, v| format!("{x},{v}{}", if x < 0.0 { ",1" } else { "" }))
        ),
    ] {
        assert_level(as_function(&table, ", columns = ['x', 'V']"), -1.0, &table);
        assert_level(as_matrix(&table, ", columns = ['x', 'V']"), -1.0, &table);
        as_function(&table, ", columns = ['x', 'U']")
            .exit
            .assert(2, &["`U`", "its columns are"]);
    }
}

#[test]
fn complex_cells_are_read_as_each_program_writes_them() {
    // V = (1 − i/2)x² has the level √(1 − i/2).
    let level = num_complex::Complex64::new(1.0, -0.5).sqrt();
    for form in [
        "(X+0j) (A-Bj)",
        "X,A-Bi",
        "X + 0.0i   A - Bi",
        "X  ( A , -B )",
        "X,(A,-B)",
        "{X, A - B*I}",
    ] {
        let table = rows(|x, _| {
            let parts = [("X", x), ("A", x * x), ("B", x * x / 2.0)];
            parts.iter().fold(form.to_owned(), |line, (name, value)| {
                line.replace(name, &format!("{value:?}"))
            })
        });
        for run in [as_matrix(&table, ""), as_function(&table, "")] {
            let found = run.succeeded().table("eigenvalues");
            assert_close(
                &[found.column("energy")[0], found.column("energy_im")[0]],
                &[level.re, level.im],
                1e-8,
            );
        }
    }
}

#[test]
fn a_header_says_which_element_each_column_is() {
    let level = 2.0 - 2f64.sqrt();
    let body = rows(|x, v| format!("{x} {} {} 1", v + 2.0, v + 4.0));
    for header in [
        "x V11 V22 V12",
        "# x V_1_1 V_2_2 V_1_2",
        "x V(1,1) V(2,2) V(2,1)",
        "x,v1,1,v2,2,v1,2",
        "x V1 V2 W12",
        "# x V11 V22 V12 in eV",
        "# 1:x 2:V11 3:V22 4:V12",
        "V11 V22 V12",
        "% x/Å V00/eV V11/eV V01/eV",
    ] {
        let table = format!("{header}\n{body}");
        assert_level(as_matrix(&table, ""), level, &table);
    }
    let repeated = rows(|x, v| format!("{x} {} 2*1.0 {}", v + 2.0, v + 4.0));
    assert_level(as_matrix(&repeated, ""), level, &repeated);
    as_matrix(&format!("x V11 V12 V12\n{body}"), "")
        .exit
        .assert(2, &["(1, 2) twice"]);
}

#[test]
fn a_guess_that_would_change_the_result_is_refused_with_the_key() {
    let triangle = rows(|x, v| format!("{x} {} 1 {}", v + 2.0, v + 4.0));
    // By rows the upper triangle of diag(v, v + 5, v + 7), and by columns the lower.
    let three = rows(|x, v| format!("{x} {v} 0 0 {} 0 {}", v + 5.0, v + 7.0));
    let thousands = rows(|x, _| match (100.0 * x * x) as u32 {
        v @ 1000.. => format!("{x},\"{},{:03}\"", v / 1000, v % 1000),
        v => format!("{x},{v}"),
    });
    let plain = rows(|x, v| format!("{x},{v}"));
    for (table, key, keys, level) in [
        (
            &triangle,
            "triangle",
            ", triangle = 'upper'",
            2.0 - 2f64.sqrt(),
        ),
        (
            &three,
            "triangle",
            ", triangle = 'lower', order = 'columns'",
            -1.0,
        ),
        (
            &rows(|x, v| format!("{v} {x}")),
            "columns",
            ", columns = [2, 1]",
            -1.0,
        ),
        (&thousands, "decimal", ", decimal = '.'", 10.0),
        (&format!("0,1\n{plain}"), "header", ", header = true", -1.0),
        (&format!("33,2\n{plain}"), "header", ", header = true", -1.0),
    ] {
        as_matrix(table, "")
            .exit
            .assert(2, &["t.dat", "unclear", &format!("`{key} = ")]);
        assert_level(as_matrix(table, keys), level, table);
    }
    // Here 0,1 is plainly a point of x² + 1.
    let deck = "axis.x.range = [0, 8]\nbound.count = 1\nequation.potential.file = 't.dat'";
    let table = lines(&even(0.0, 1.0, 9), |x| format!("{x},{}", x * x + 1.0));
    assert_level(with_table(deck, &table, &[]), 4.0, &table);
}

#[test]
fn a_coupling_needs_its_order() {
    // The oscillators ρ² and ρ² + 1 in a basis that turns by ρ/2, printed by columns.
    let grid = even(-6.0, 0.25, 49);
    let v = lines(&grid, |r| {
        let (mean, (sin, cos)) = (r * r + 0.75, r.sin_cos());
        format!(
            "{r} {} {1} {1} {2}",
            mean - cos / 2.0,
            sin / 2.0,
            mean + cos / 2.0
        )
    });
    let q = lines(&grid, |r| format!("{r} 0.0 -0.5 0.5 0.0"));
    let run = |header: &str, keys: &str| {
        let deck = format!(
            "axis.r.range = [-6, 6]\nbound.count = 4\n[equation]\npotential.file = 'v'\ncoupling = {{ file = 'q'{keys} }}"
        );
        let scratch = Scratch::new()
            .with("v", &v)
            .with("q", format!("{header}{q}"));
        scratch.with("deck.toml", deck).run("deck.toml", &[])
    };
    run("", "").exit.assert(2, &["`order = \"columns\"`"]);
    for run in [
        run("", ", order = 'columns'"),
        run("r Q11 Q21 Q12 Q22\n", ""),
    ] {
        assert_close(&run.succeeded().energies(), &[1.0, 2.0, 3.0, 4.0], 1e-6);
    }
}

#[test]
fn a_grid_is_read_from_a_list_or_a_matrix() {
    let run = |table: &str, keys: &str| {
        let deck = format!(
            "tolerance = 1e-7\nfunctions.'v(x, y)' = {{ file = 't.dat'{keys} }}\nequation.potential = 'v(x, y)'
             axis.x.range = [-6, 6]\naxis.y = {{ range = [-8, 8], kinetic = 4 }}\nbound.count = 1"
        );
        with_table(&deck, table, &["output.wavefunctions=false"])
    };
    let (xs, ys) = (even(-6.0, 1.0, 13), even(-8.0, 2.0, 9));
    let value = |x: f64, y: f64| x * x + 4.0 * y * y;
    let listed = |line: &dyn Fn(f64, f64) -> String| {
        xs.iter()
            .map(|&x| lines(&ys, |y| line(x, y)))
            .collect::<String>()
    };
    let across = |start: String, cell: &dyn Fn(f64) -> f64| {
        ys.iter()
            .fold(start, |line, &y| format!("{line},{}", cell(y)))
    };
    let matrix = |corner: &str| {
        across(corner.to_owned(), &|y| y)
            + "\n"
            + &lines(&xs, |x| across(x.to_string(), &|y| value(x, y)))
    };
    let jitter = |x: f64, y: f64| 1e-7 * (7.0 * x + 3.0 * y).sin();
    for (table, keys) in [
        (
            format!(
                "y x V\n{}",
                listed(&|x, y| format!("{y} {x} {}", value(x, y)))
            ),
            "",
        ),
        (
            format!(
                "# V x y\n{}",
                listed(&|x, y| format!("{} {x} {y}", value(x, y)))
            ),
            "",
        ),
        (
            listed(&|x, y| format!("{} {} {}", x + jitter(x, y), y + jitter(y, x), value(x, y))),
            "",
        ),
        (
            format!(
                "# columns: y_bohr, x_bohr, V_eV\n{}",
                listed(&|x, y| format!("{y} {x} {}", value(x, y)))
            ),
            "",
        ),
        (matrix("x\\y"), ""),
        (matrix(""), ", order = 'rows'"),
        (
            lines(&xs, |x| across(String::new(), &|y| value(x, y))),
            ", x = { from = -6, to = 6, step = 1 }, y = { from = -8, to = 8, step = 2 }",
        ),
    ] {
        assert_close(&run(&table, keys).succeeded().energies(), &[5.0], 1e-6);
    }
    let titled = format!(
        "# y x potential energy\n{}",
        listed(&|x, y| format!("{y} {x} {}", value(x, y)))
    );
    run(&titled, "")
        .exit
        .assert(2, &["unclear", "`columns = [2, 1, 3]`"]);
    run(&matrix(""), "")
        .exit
        .assert(2, &["`order = \"rows\"` if each line has one x"]);
}

#[test]
fn a_header_says_which_part_of_a_state_each_column_is() {
    // A packet of unit norm with the momentum 1, in the second of two channels.
    let deck =
        "tolerance = 1e-6\naxis.x.range = [-8, 8]\nequation.channels = 2\nobservables.place = 'x'
                evolution = { initial.file = 't.dat', times = [0, 0.25] }";
    for header in [
        "re1 im1 re2 im2",
        "re1 re2 im1 im2",
        "Im(psi2) Re(psi2) Im(psi1) Re(psi1)",
    ] {
        let table = rows(|x, _| {
            let size = (-x * x / 4.0).exp() / (2.0 * std::f64::consts::PI).powf(0.25);
            let value = |name: &str| match (name.contains('2'), name.contains('m')) {
                (false, _) => 0.0,
                (true, is_imaginary) => size * if is_imaginary { x.sin() } else { x.cos() },
            };
            header.split(' ').fold(x.to_string(), |line, name| {
                format!("{line} {}", value(name))
            })
        });
        let found = with_table(deck, &format!("# x {header}\n{table}"), &[])
            .succeeded()
            .table("evolution");
        assert_close(&found.column("population_2"), &[1.0; 2], 1e-3);
        assert_close(&found.column("place"), &[0.0, 0.5], 1e-3);
    }
}
