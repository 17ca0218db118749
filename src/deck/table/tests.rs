//! The tokenizer and the search for rows, below the binary.

use super::{Dialect, NumberTable};

fn columns(text: &str) -> Result<Vec<Vec<f64>>, String> {
    let table = NumberTable::parse(text, Dialect::default()).map_err(|error| error.to_string())?;
    let found = table
        .select(&table.data_columns())
        .and_then(|all| all.into_curves());
    let (grid, values) = found.map_err(|error| error.to_string())?;
    Ok([vec![grid], values.into_parts()].concat())
}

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
        "1.5E+00-2.0E+00\n3.000 0.004\nEND",
        "{{1.5, -2}, {3,\n 4.`16.*^-3}}",
        "[[1.5, -2], [3, 4*10^-3]]",
        "3 0.004\n1.5 -2\n3 0.004",
        "1.5,-2,\"a note\nof 2 lines\"\n3,0.004,",
        "2\n1.5 -2;\n3 0.004;",
    ] {
        assert_eq!(
            columns(text),
            Ok(vec![vec![1.5, 3.0], vec![-2.0, 0.004]]),
            "{text}"
        );
    }
}

#[test]
fn bad_tables_name_the_line() {
    for (text, words) in [
        (
            "1 2\n3 4 5\n6 7",
            "line 2: this line has 3 cells, but line 3 has 2",
        ),
        (
            "1 2 3\n4 5 6\n7 8",
            "line 3: this line has 2 cells, but line 1 has 3",
        ),
        ("1 2.O\n3 4\n5 6", "line 1: `2.O`"),
        ("1.O 2\n3 4\n5 6", "line 1: `1.O`"),
        ("O.5 2\n3 4\n5 6", "line 1: `O.5`"),
        ("1 nan\n3 4\n5 6", "line 1: `nan`"),
        ("1 2\n3 4\nNaN NaN", "line 3: `NaN`"),
        ("1,2\n3,(5.5)", "line 2: `(5.5)`"),
        ("1 2\n3 5%", "line 2: `5%`"),
        ("1,2\nx,y\n3,4", "line 2: `x`"),
        ("1,,2\n3,4,5", "line 1: a number is missing"),
        ("5\n1 2\n3 4", "line 1: this line has 1 cell"),
        ("{{1, 2}, {3, 4}, {5", "this line has 1 cell"),
        ("1,5, 2,5\n3,5, 4,5", "line 1: it is unclear"),
        ("1 2.5\n2 1,000", "line 2: it is unclear"),
        ("0,5;1.000\n2;3", "line 1: it is unclear"),
        ("1;1.000,5\n2;3", "line 1: `1.000,5`"),
        ("1 1\n2 2\n2 3", "line 3: the argument 2 repeats line 2"),
        ("1+2i 1\n2 2", "line 1: the argument is not real"),
        ("1\n2", "only one column"),
        ("1 2", "at least two rows"),
        ("words only", "no table"),
        ("", "no table"),
    ] {
        let error = columns(text).expect_err(text);
        assert!(error.contains(words), "{text}: {error}");
    }
}
