//! Tables of numbers and splines.

use super::*;

#[test]
fn dialects_of_one_table() {
    for text in [
        "1.5 -2\n3 0.004",
        "1.5,-2\n3,4e-3\n",
        " 1.5 ,  -2,\n3, 4.D-3,",
        "1,5;-2\n;\n3;0,004;",
        "1,5\t−2\n3\t\t4,0E-3",
        "\"1,5\",\"-2\"\n\"3\",\"0,004\"",
        "# note, with 1.0; more\nCurve of the 1 Sigma state, 2020\n\nr V\n+1.5 -2 ! first\n% gap\n3. 0.4-002 // last",
    ] {
        let table = NumberTable::parse(text).unwrap_or_else(|error| panic!("{text}: {error}"));
        assert_eq!(
            (table.columns, &table.values[..]),
            (2, &[1.5, -2.0, 3.0, 0.004][..]),
            "{text}"
        );
    }
}

#[test]
fn header_and_chosen_columns() {
    let table = NumberTable::parse("title\nr (Å),\"V, cm-1\",W\n1,2,3\n\n4,5,6").unwrap();
    let chosen = table.select(&[0, 2]).unwrap();
    assert_eq!(table.header.as_ref().unwrap(), &["r (Å)", "V, cm-1", "W"]);
    assert_eq!(
        (chosen.row(1), &chosen.lines[..]),
        (&[4.0, 6.0][..], &[3, 5][..])
    );
    assert_eq!(
        table.select(&[3]).unwrap_err().message,
        "there is no column 4: the table has 3"
    );
}

#[test]
fn bad_tables_name_the_line() {
    for (text, words) in [
        (
            "1 2\n3 4 5",
            "line 2: this line has 3 numbers, but line 1 has 2",
        ),
        ("1 2.O\n3 4\n5 6", "line 1: `2.O`"),
        ("1.O 2\n3 4\n5 6", "line 1: `1.O`"),
        ("1 nan\n3 4\n5 6", "line 1: `nan`"),
        ("1 2\n3 5%", "line 2: `5%`"),
        ("1,2\n3,4\nthe end", "line 3: `the end`"),
        ("1,,2\n3,4,5", "line 1: a number is missing"),
        ("1,5, 2,5\n3,5, 4,5", "line 1: it is unclear"),
        ("1 2.5\n2 1,000", "line 2: it is unclear"),
        ("1;1.000,5\n2;3", "line 1: it is unclear"),
        (
            "1 1\n2 2\n2 3",
            "line 3: 2 in the first column repeats line 2",
        ),
        (
            "1 1\n3 2\n2 3\n4 4",
            "line 3: 2 in the first column is out of order",
        ),
        ("1\n2", "only one column"),
        ("1 2", "at least two rows"),
        ("words only", "no table"),
        ("", "no table"),
    ] {
        let error = NumberTable::parse(text)
            .and_then(|table| Spline::new(&table))
            .expect_err(text);
        assert!(error.to_string().contains(words), "{text}: {error}");
    }
}

/// The largest error on [0, 1] of the spline through `function` and its negative, on an uneven,
/// descending grid.
fn spline_error(count: u32, function: impl Fn(f64) -> f64) -> f64 {
    let grid = (0..count)
        .rev()
        .map(|k| f64::from(k) / f64::from(count - 1))
        .map(|u| u * (1.0 + u) / 2.0);
    let text: String = grid
        .map(|x| format!("{x} {} {}\n", function(x), -function(x)))
        .collect();
    let spline = Spline::new(&NumberTable::parse(&text).unwrap()).unwrap();
    let mut values = [0.0; 2];
    assert!(!spline.eval(1.0 + 1e-9, &mut values) && !spline.eval(f64::NAN, &mut values));
    let errors = (0..=2000).map(|k| {
        let x = f64::from(k) / 2000.0;
        assert!(spline.eval(x, &mut values) && values[0] == -values[1]);
        (values[0] - function(x)).abs()
    });
    errors.fold(0.0, f64::max)
}

#[test]
fn splines_reproduce_polynomials() {
    for count in [2, 3, 4, 5, 6, 7, 8, 13, 20_000] {
        let degree = (count as i32 - 1).min(5);
        assert!(
            spline_error(count, |x| (x - 0.3).powi(degree) + x) < 1e-14,
            "{count} points"
        );
    }
}

#[test]
fn splines_converge_at_sixth_order() {
    let [coarse, fine] = [41, 81].map(|count| spline_error(count, |x| (3.0 * x).exp()));
    assert!(
        ((coarse / fine).log2() - 6.0).abs() < 0.3,
        "{coarse} {fine}"
    );
}
