//! Comparisons with tables of independent values, and identities on wide grids.

mod coulomb;
mod gamma;
mod wigner;

/// The rows of a table, after its header line.
fn rows<const N: usize>(table: &str) -> Vec<[f64; N]> {
    let parse = |line: &str| {
        let numbers: Vec<f64> = line.split(' ').map(|word| word.parse().unwrap()).collect();
        numbers.try_into().unwrap()
    };
    let rows: Vec<_> = table.lines().skip(1).map(parse).collect();
    assert!(!rows.is_empty());
    rows
}
