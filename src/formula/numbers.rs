//! Reads a table of numbers in whatever dialect a program or spreadsheet wrote it.

use super::{DataError, lexer};

/// A rectangular table of numbers from a text file.
#[derive(Clone, Debug)]
pub struct NumberTable {
    /// The columns' names, if the file has them.
    pub header: Option<Vec<String>>,
    pub columns: usize,
    /// Row after row.
    pub values: Vec<f64>,
    /// The line of each row in the file, from 1.
    pub lines: Vec<usize>,
}

/// What a spreadsheet writes for a cell that has no value.
const SHEET_ERRORS: &[&str] = &[
    "#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!",
];

/// A line's number and its text without a comment.
type Line<'a> = (usize, &'a str);

impl NumberTable {
    pub fn parse(text: &str) -> Result<Self, DataError> {
        let lines: Vec<Line> = (1..)
            .zip(text.lines().map(without_comment))
            .filter(|line| words(line.1).next().is_some() && !line.1.starts_with("```"))
            .collect();
        let Some(first) = lines.iter().position(|line| is_data(line.1)) else {
            return Err(DataError::new(None, "the file holds no table of numbers").help("write one row on each line, with spaces, tabs, commas or semicolons between the numbers"));
        };
        let (titles, data) = lines.split_at(first);
        let separator = separator(data)?;
        let columns = fields(data[0].1, separator).len();
        let mut values = Vec::new();
        for &(line, content) in data {
            let fields = fields(content, separator);
            for field in &fields {
                values.push(number(field).ok_or_else(|| not_a_number(field, line))?);
            }
            if fields.len() != columns {
                let (count, first) = (fields.len(), data[0].0);
                let plural = if count == 1 { "" } else { "s" };
                return Err(DataError::new(Some(line), format!("this line has {count} number{plural}, but line {first} has {columns}"))
                    .help("every row needs the same number of columns; start a line with # to leave it out"));
            }
        }
        let header = titles
            .last()
            .map(|title| fields(title.1, separator))
            .filter(|names| names.len() == columns);
        // A first row with a slip in its first cell must not pass for a header.
        if let Some([first, rest @ ..]) = header.as_deref()
            && first.contains(char::is_numeric)
            && !rest.is_empty()
            && rest.iter().all(|name| number(name).is_some())
        {
            return Err(not_a_number(first, titles[titles.len() - 1].0));
        }
        Ok(Self {
            header: header.map(|names| names.into_iter().map(str::to_owned).collect()),
            columns,
            values,
            lines: data.iter().map(|line| line.0).collect(),
        })
    }

    pub fn rows(&self) -> usize {
        self.lines.len()
    }

    pub fn row(&self, index: usize) -> &[f64] {
        &self.values[index * self.columns..][..self.columns]
    }

    /// Keeps these columns (from 0), in this order.
    pub fn select(&self, columns: &[usize]) -> Result<Self, DataError> {
        if let Some(missing) = columns.iter().find(|&&column| column >= self.columns) {
            let message = format!(
                "there is no column {}: the table has {}",
                missing.saturating_add(1),
                self.columns
            );
            return Err(DataError::new(None, message));
        }
        let rows = (0..self.rows()).map(|index| self.row(index));
        Ok(Self {
            header: self.header.as_ref().map(|names| {
                columns
                    .iter()
                    .map(|&column| names[column].clone())
                    .collect()
            }),
            columns: columns.len(),
            values: rows
                .flat_map(|row| columns.iter().map(|&column| row[column]))
                .collect(),
            lines: self.lines.clone(),
        })
    }
}

fn without_comment(line: &str) -> &str {
    // Attached to a number, these are no comment: 5% must not read as 5, nor #N/A as nothing.
    let starts_comment = |&(at, c): &(usize, char)| {
        (matches!(c, '#' | '!' | '%') || line[at..].starts_with("//"))
            && (at == 0 || line[..at].ends_with(char::is_whitespace))
            && !SHEET_ERRORS
                .iter()
                .any(|error| line[at..].starts_with(error))
    };
    line[..line
        .char_indices()
        .find(starts_comment)
        .map_or(line.len(), |(at, _)| at)]
        .trim()
}

/// The pieces of a line under any separator.
fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split(|c: char| c.is_whitespace() || matches!(c, ',' | ';' | '"'))
        .filter(|word| !word.is_empty())
}

/// Whether a line is meant as a row. A first row with a slip in it must not pass for a title.
fn is_data(line: &str) -> bool {
    let numeric = |word: &&str| {
        word.trim_start_matches(['+', '-', '−', '.'])
            .starts_with(char::is_numeric)
    };
    let numbers = words(line).filter(numeric).count();
    let starts_with_number = words(line)
        .next()
        .is_some_and(|word| number(word).is_some());
    let count = words(line).count();
    let starts_with_gap = words(line).next().is_some_and(|word| {
        let bare = word.trim_start_matches(['+', '-', '−']).to_lowercase();
        SHEET_ERRORS.contains(&word)
            || ["nan", "inf", "infinity", "na", "n/a", "null", "none", ""].contains(&&*bare)
    });
    numbers == count
        || (starts_with_number && 2 * numbers >= count)
        || (starts_with_gap && numbers > 0 && numbers + 1 == count)
}

/// The character between columns, or `None` for spaces and tabs. A comma inside a field is decimal.
fn separator(data: &[Line]) -> Result<Option<char>, DataError> {
    let with = |c: char| data.iter().find(|line| line.1.contains(c));
    let Some(&(comma_line, _)) = with(',') else {
        return Ok(with(';').map(|_| ';'));
    };
    let ambiguous = |line: usize, why: String| {
        Err(DataError::new(Some(line), format!("it is unclear what the commas mean: {why}"))
            .help("use decimal points, no thousands separators, and one kind of separator between columns"))
    };
    // A comma with a digit on both sides may be decimal; any other separates.
    let commas = |line: &str, between_digits: bool| {
        let digit = |c: char| c.is_ascii_digit();
        line.match_indices(',').any(|(at, _)| {
            (line[..at].ends_with(digit) && line[at + 1..].starts_with(digit)) == between_digits
        })
    };
    let spaced = |line: &&Line| {
        fields(line.1, Some(','))
            .iter()
            .any(|field| field.contains(char::is_whitespace))
    };
    let other = match with(';') {
        Some(_) => Some(';'),
        None if data
            .iter()
            .filter(|line| is_data(line.1))
            .any(|line| spaced(&line)) =>
        {
            None
        }
        None => {
            let mixed = |line: &&Line| commas(line.1, true) && line.1.contains(", ");
            return match data.iter().find(mixed) {
                Some(line) if with('.').is_none() => ambiguous(
                    line.0,
                    "some look decimal, and some separate columns".to_owned(),
                ),
                _ => Ok(Some(',')),
            };
        }
    };
    if let Some(line) = data.iter().find(|line| commas(line.1, false)) {
        return ambiguous(line.0, "they separate some columns, but not all".to_owned());
    }
    match with('.') {
        Some((line, _)) => ambiguous(
            comma_line,
            format!("they do not separate the columns, yet line {line} has a decimal point"),
        ),
        None => Ok(other),
    }
}

fn fields(line: &str, separator: Option<char>) -> Vec<&str> {
    let mut quoted = false;
    let ends_field = |c: char| {
        quoted ^= c == '"';
        !quoted && separator.map_or(c.is_whitespace(), |separator| c == separator)
    };
    let pieces = line
        .split(ends_field)
        .filter(|piece| separator.is_some() || !piece.is_empty());
    let mut fields: Vec<&str> = pieces
        .map(|piece| piece.trim().trim_matches('"').trim())
        .collect();
    while fields.last() == Some(&"") {
        fields.pop();
    }
    fields
}

fn number(field: &str) -> Option<f64> {
    if let Ok(value) = field.parse::<f64>() {
        return value.is_finite().then_some(value);
    }
    let field = field.replace(',', ".").replace('−', "-");
    let unsigned = field.strip_prefix(['+', '-']).unwrap_or(&field);
    let (value, length) = lexer::number(unsigned)?;
    let (mantissa, rest) = unsigned.split_at(length);
    let value = match rest.len() {
        0 => value,
        // Fortran drops the letter before an exponent of three digits: 0.1234-100.
        4 if rest.starts_with(['+', '-']) && mantissa.contains('.') => {
            format!("{mantissa}e{rest}").parse().ok()?
        }
        _ => return None,
    };
    value.is_finite().then_some(if field.starts_with('-') {
        -value
    } else {
        value
    })
}

fn not_a_number(field: &str, line: usize) -> DataError {
    let shown: String = field
        .chars()
        .take(40)
        .flat_map(char::escape_debug)
        .collect();
    let message = match field {
        "" => "a number is missing between two separators".to_owned(),
        _ => format!("`{shown}` is not a finite number"),
    };
    DataError::new(Some(line), message).help("mend the line, or start it with # to leave it out")
}
