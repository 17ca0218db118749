//! What the report shows of a table that a deck reads.

/// A table's points and their interpolant, along one variable.
#[derive(Clone, Debug)]
pub struct TableSketch {
    pub name: String,
    pub variable: String,
    /// In words.
    pub interpolation: String,
    /// Each has a label, its points, and a line through them.
    pub curves: Vec<(String, [Vec<[f64; 2]>; 2])>,
}
