//! The formula language: parse a [`Formula`], collect [`Definitions`] into a [`Scope`], compile to a
//! [`Program`], and evaluate that over batches of points.
#![allow(dead_code, unused_variables)]

mod error;

use std::path::Path;
use std::sync::Arc;

use num_complex::Complex64;

pub use error::{DataError, Error, Location};

/// A parsed formula. Cheap to clone.
#[derive(Clone, Debug)]
pub struct Formula;

impl Formula {
    /// `source` is any number by which the caller knows this text; errors hand it back.
    pub fn parse(text: &str, source: usize) -> Result<Self, Error> {
        todo!()
    }
    /// A plain number; it may be infinite.
    pub fn number(value: f64, source: usize) -> Self {
        todo!()
    }
    pub fn text(&self) -> &str {
        todo!()
    }
    /// The whole text.
    pub fn location(&self) -> Location {
        todo!()
    }
}

/// Whether formulas can refer to `name`.
pub fn is_name(name: &str) -> bool {
    todo!()
}

/// How a table goes on past one of its ends.
#[derive(Clone, Debug, Default)]
pub enum Continuation {
    /// A point out there is an error.
    #[default]
    None,
    /// It keeps its last value.
    Constant,
    /// A formula in the table's argument.
    Formula(Formula),
}

/// A deck's parameters, functions and tables, in any order. In each method `source` stands for the
/// text of the name or signature.
#[derive(Clone, Debug, Default)]
pub struct Definitions;

impl Definitions {
    pub fn add_parameter(
        &mut self,
        name: &str,
        source: usize,
        value: Formula,
    ) -> Result<(), Error> {
        todo!()
    }
    /// `signature` is like `fermi(r, a)`. A bare name defines a formula that is used without brackets.
    pub fn add_function(
        &mut self,
        signature: &str,
        source: usize,
        body: Formula,
    ) -> Result<(), Error> {
        todo!()
    }
    /// `signature` is `curve(r)`, or `curve`, whose continuations then call the argument `x`.
    /// The table is the first column of `spline`.
    pub fn add_table(
        &mut self,
        signature: &str,
        source: usize,
        spline: Arc<Spline>,
        below: Continuation,
        above: Continuation,
    ) -> Result<(), Error> {
        todo!()
    }
}

/// Definitions with a value for every parameter. Cheap to clone; the default is empty.
#[derive(Clone, Debug, Default)]
pub struct Scope;

impl Scope {
    /// Orders and evaluates the parameters; reports cycles.
    pub fn new(definitions: Definitions) -> Result<Self, Error> {
        todo!()
    }
    /// The same definitions with some parameters set, and those that depend on them evaluated anew.
    pub fn with(&self, values: &[(&str, Complex64)]) -> Result<Self, Error> {
        todo!()
    }
    pub fn parameter(&self, name: &str) -> Option<Complex64> {
        todo!()
    }
    /// In the order they were added.
    pub fn parameters(&self) -> impl Iterator<Item = (&str, Complex64)> {
        std::iter::empty()
    }
    /// Whether `name` is a parameter, function or table.
    pub fn defines(&self, name: &str) -> bool {
        todo!()
    }
    /// Whether `formula`, or a definition it uses, has `name` as a name that the scope does not
    /// define: `row`, `E`, an axis.
    pub fn uses(&self, formula: &Formula, name: &str) -> bool {
        todo!()
    }
    /// Whether `formula` is or uses, however indirectly, the definition `name`.
    pub fn uses_definition(&self, formula: &Formula, name: &str) -> bool {
        todo!()
    }
    /// The value of a formula without variables. It is infinite only if it says `inf`.
    pub fn complex(&self, formula: &Formula) -> Result<Complex64, Error> {
        todo!()
    }
    /// As `complex`, and an imaginary part is an error.
    pub fn real(&self, formula: &Formula) -> Result<f64, Error> {
        todo!()
    }
    /// A program with one output.
    pub fn compile(&self, formula: &Formula, variables: &[Variable]) -> Result<Program, Error> {
        todo!()
    }
    /// Starts a program with many outputs. Variables are known by their index in `variables`.
    pub fn compiler(&self, variables: &[Variable]) -> Compiler<'_> {
        todo!()
    }
}

/// A name whose value is given at evaluation. It hides a parameter of the same name, and the
/// parameters that depend on that one then vary with it.
#[derive(Clone, Debug)]
pub struct Variable;

impl Variable {
    pub fn real(name: &str) -> Self {
        todo!()
    }
    /// Makes every formula that uses it complex.
    pub fn complex(name: &str) -> Self {
        todo!()
    }
    /// Gives way to a definition of the same name, as the built-in `E` and `t` do.
    pub fn unless_defined(self) -> Self {
        todo!()
    }
}

/// Compiles formulas together, sharing what they have in common.
pub struct Compiler<'a>(&'a Scope);

impl Compiler<'_> {
    /// Adds an output and returns its index. `bindings` are constants such as `row` and `col`; the
    /// scope's own names win over them.
    pub fn push(&mut self, formula: &Formula, bindings: &[(&str, f64)]) -> Result<usize, Error> {
        todo!()
    }
    pub fn finish(self) -> Program {
        todo!()
    }
}

/// The values of one variable in a batch.
#[derive(Clone, Copy, Debug)]
pub enum Input<'a> {
    Scalar(f64),
    Points(&'a [f64]),
    /// Only for a `Variable::complex`.
    ComplexScalar(Complex64),
    ComplexPoints(&'a [Complex64]),
}

/// Points of one variable that a mesh must know about. Each list ascends, strictly inside the range.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Features {
    /// A formula jumps or bends here.
    pub breaks: Vec<f64>,
    /// A narrow peak or step may be centred here.
    pub landmarks: Vec<f64>,
    /// A high derivative of a table jumps here.
    pub knots: Vec<f64>,
    /// There are too many breaks to list, as for `floor(x)` on an infinite range.
    pub truncated: bool,
}

/// Compiled formulas. `Send + Sync`.
#[derive(Clone, Debug)]
pub struct Program;

impl Program {
    pub fn outputs(&self) -> usize {
        todo!()
    }
    /// Whether any output can have an imaginary part.
    pub fn is_complex(&self) -> bool {
        todo!()
    }
    /// Whether any output depends on the variable with this index.
    pub fn depends_on(&self, variable: usize) -> bool {
        todo!()
    }
    pub fn output_depends_on(&self, output: usize, variable: usize) -> bool {
        todo!()
    }
    /// The value of an output that depends on no variable.
    pub fn constant(&self, output: usize) -> Option<Complex64> {
        todo!()
    }
    /// Whether two outputs are the same expression. If not, their values may still agree.
    pub fn same_output(&self, a: usize, b: usize) -> bool {
        todo!()
    }
    /// Output j at point k is at `k·outputs + j`. `inputs` has one entry for each variable; its
    /// slices have one length, and with scalars alone there is one point. An undefined value is an
    /// error that names the point; a value too large is ±∞. An imaginary part is an error.
    pub fn eval_real(&self, inputs: &[Input]) -> Result<Vec<f64>, Error> {
        todo!()
    }
    /// As `eval_real`, for real and complex programs alike.
    pub fn eval_complex(&self, inputs: &[Input]) -> Result<Vec<Complex64>, Error> {
        todo!()
    }
    /// The features of all outputs along `variable`. `fixed` gives other variables' values, by
    /// index; a feature whose place depends on a variable not given is left out.
    pub fn features(&self, variable: usize, range: [f64; 2], fixed: &[(usize, f64)]) -> Features {
        todo!()
    }
}

/// Reads UTF-8 or UTF-16, drops a byte order mark, and turns every line ending into `\n`.
pub fn read_text(path: &Path) -> Result<String, DataError> {
    todo!()
}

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

impl NumberTable {
    pub fn read(path: &Path) -> Result<Self, DataError> {
        todo!()
    }
    pub fn parse(text: &str) -> Result<Self, DataError> {
        todo!()
    }
    pub fn rows(&self) -> usize {
        todo!()
    }
    pub fn row(&self, index: usize) -> &[f64] {
        todo!()
    }
    /// Keeps these columns (from 0), in this order.
    pub fn select(&self, columns: &[usize]) -> Result<Self, DataError> {
        todo!()
    }
}

/// Quintic splines through many columns on one grid.
#[derive(Clone, Debug)]
pub struct Spline;

impl Spline {
    /// The first column is the grid, ascending or descending; the others are interpolated.
    pub fn new(table: &NumberTable) -> Result<Self, DataError> {
        todo!()
    }
    /// The number of interpolated columns.
    pub fn columns(&self) -> usize {
        todo!()
    }
    /// Ascending.
    pub fn grid(&self) -> &[f64] {
        todo!()
    }
    pub fn range(&self) -> [f64; 2] {
        todo!()
    }
    /// Writes every column's value at `x`; false if `x` is outside the range by more than rounding.
    #[must_use]
    pub fn eval(&self, x: f64, values: &mut [f64]) -> bool {
        todo!()
    }
}
