//! Definitions in the order of their dependence, with a value for every parameter.

use std::sync::Arc;

use foldhash::{HashSet, HashSetExt};
use num_complex::Complex64;

use super::definitions::{Body, Callee, Mentions};
use super::lexer::canonical;
use super::parse::Kind;
use super::wording::show_complex;
use super::{Compiler, Definitions, Error, Formula, Location, Program, Variable};

/// What stays the same throughout a sweep.
#[derive(Debug, Default)]
pub(super) struct Library {
    pub definitions: Definitions,
    pub mentions: Vec<Mentions>,
    /// Each definition comes after those it uses.
    order: Vec<usize>,
}

/// The value of a formula without variables.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Value {
    pub number: Complex64,
    /// It makes the formulas that use it complex, even when a sweep takes its imaginary part to 0.
    pub complex: bool,
    /// It was given by `Scope::with`, so its formula no longer counts.
    pub set: bool,
}

/// Definitions with a value for every parameter. Cheap to clone; the default is empty.
#[derive(Clone, Debug, Default)]
pub struct Scope {
    pub(super) library: Arc<Library>,
    /// By definition; only the parameters' entries mean anything.
    pub(super) values: Arc<Vec<Value>>,
}

impl Scope {
    /// Orders and evaluates the parameters; reports cycles.
    pub fn new(definitions: Definitions) -> Result<Self, Error> {
        let items = &definitions.items;
        let mentions = items
            .iter()
            .map(|item| definitions.mentions_of(item))
            .collect::<Result<Vec<_>, _>>()?;
        let order = dependence_order(&definitions, &mentions)?;
        let count = items.len();
        let library = Arc::new(Library {
            definitions,
            mentions,
            order,
        });
        Self {
            library,
            values: Arc::new(vec![Value::default(); count]),
        }
        .evaluate(&vec![true; count])
    }

    /// The same definitions with some parameters set, and those that depend on them evaluated anew.
    pub fn with(&self, values: &[(&str, Complex64)]) -> Result<Self, Error> {
        let mut scope = self.clone();
        let mut changed = Vec::new();
        for &(name, number) in values {
            let Some(index) = self.parameter_index(name) else {
                let mut error =
                    Error::new(Location::default(), format!("`{name}` is not a parameter"));
                error.help = super::wording::suggestion(name, self.parameters().map(|p| p.0));
                return Err(error);
            };
            Arc::make_mut(&mut scope.values)[index] = Value {
                number,
                complex: number.im != 0.0,
                set: true,
            };
            changed.push(index);
        }
        let stale = scope.dependents(&changed);
        scope.evaluate(&stale)
    }

    /// Marks `roots` and every definition that follows from them.
    pub(super) fn dependents(&self, roots: &[usize]) -> Vec<bool> {
        let mut marks = vec![false; self.values.len()];
        for &root in roots {
            marks[root] = true;
        }
        for &index in &self.library.order {
            let uses = &self.library.mentions[index].definitions;
            marks[index] |= !self.values[index].set && uses.iter().any(|used| marks[used.0]);
        }
        marks
    }

    fn evaluate(mut self, stale: &[bool]) -> Result<Self, Error> {
        let library = self.library.clone();
        for &index in library.order.iter().filter(|&&index| stale[index]) {
            let item = &library.definitions.items[index];
            if let (Body::Parameter(formula), false) = (&item.body, self.values[index].set) {
                let value = self.value(formula)?;
                Arc::make_mut(&mut self.values)[index] = value;
            }
        }
        Ok(self)
    }

    fn value(&self, formula: &Formula) -> Result<Value, Error> {
        let (number, traits) = self.compiler(&[]).constant(formula)?;
        if number.is_infinite() && !traits.infinite {
            return Err(Error::new(formula.location(), "the value is infinite")
                .help("look for a division by zero or a number beyond 1e308; write `inf` if infinity is meant"));
        }
        let made_real = matches!(&formula.root().kind, Kind::Call { name, .. }
            if matches!(self.library.definitions.callee(name), Some(Callee::Builtin(f)) if f.always_real));
        Ok(Value {
            number,
            complex: traits.complex && !made_real,
            set: false,
        })
    }

    pub(super) fn parameter_index(&self, name: &str) -> Option<usize> {
        let definitions = &self.library.definitions;
        definitions
            .find(name)
            .filter(|&index| definitions.items[index].is_parameter())
    }

    pub fn parameter(&self, name: &str) -> Option<Complex64> {
        self.parameter_index(name)
            .map(|index| self.values[index].number)
    }

    /// In the order they were added.
    pub fn parameters(&self) -> impl Iterator<Item = (&str, Complex64)> {
        let items = self
            .library
            .definitions
            .items
            .iter()
            .zip(self.values.iter());
        items
            .filter(|(item, _)| item.is_parameter())
            .map(|(item, value)| (&*item.name, value.number))
    }

    /// Whether `name` is a parameter, function or table.
    pub fn defines(&self, name: &str) -> bool {
        self.library.definitions.find(name).is_some()
    }

    /// Whether `formula`, or a definition it uses, has `name` as a name that the scope does not
    /// define: `row`, `E`, an axis.
    pub fn uses(&self, formula: &Formula, name: &str) -> bool {
        self.any_mentions(formula, |mentions| {
            mentions.free.iter().any(|free| free.0 == canonical(name))
        })
    }

    /// Whether `formula` is or uses, however indirectly, the definition `name`.
    pub fn uses_definition(&self, formula: &Formula, name: &str) -> bool {
        let wanted = self.library.definitions.find(name);
        self.any_mentions(formula, |mentions| {
            mentions
                .definitions
                .iter()
                .any(|used| Some(used.0) == wanted)
        })
    }

    /// Judges a formula with a faulty call by what comes before it; compiling reports the fault.
    fn any_mentions(&self, formula: &Formula, test: impl Fn(&Mentions) -> bool) -> bool {
        let (own, _) = self.library.definitions.mentions(formula);
        let reached = self.reach(&own, |_| true);
        test(&own)
            || reached
                .iter()
                .any(|&index| test(&self.library.mentions[index]))
    }

    /// The definitions that `start` leads to, going on only through those that `enter` accepts.
    pub(super) fn reach(&self, start: &Mentions, enter: impl Fn(usize) -> bool) -> Vec<usize> {
        let (mut reached, mut seen) = (Vec::new(), HashSet::new());
        let mut pending = vec![start];
        while let Some(mentions) = pending.pop() {
            for &(index, _) in mentions
                .definitions
                .iter()
                .filter(|used| seen.insert(used.0))
            {
                reached.push(index);
                if enter(index) {
                    pending.push(&self.library.mentions[index]);
                }
            }
        }
        reached
    }

    /// The value of a formula without variables. It is infinite only if it says `inf`.
    pub fn complex(&self, formula: &Formula) -> Result<Complex64, Error> {
        Ok(self.value(formula)?.number)
    }

    /// As `complex`, and an imaginary part is an error.
    pub fn real(&self, formula: &Formula) -> Result<f64, Error> {
        match self.complex(formula)? {
            value if value.im == 0.0 => Ok(value.re),
            value => Err(Error::new(
                formula.location(),
                format!("a real number is needed here, not {}", show_complex(value)),
            )
            .help(super::program::TAKE_A_PART)),
        }
    }

    /// A program with one output.
    pub fn compile(&self, formula: &Formula, variables: &[Variable]) -> Result<Program, Error> {
        let mut compiler = self.compiler(variables);
        compiler.push(formula, &[])?;
        Ok(compiler.finish())
    }

    /// Starts a program with many outputs. Variables are known by their index in `variables`.
    pub fn compiler(&self, variables: &[Variable]) -> Compiler<'_> {
        Compiler::new(self, variables)
    }
}

/// A depth-first search on a stack of its own, since a chain of definitions may be long.
fn dependence_order(definitions: &Definitions, mentions: &[Mentions]) -> Result<Vec<usize>, Error> {
    let mut order = Vec::new();
    let (mut entered, mut done) = (vec![false; mentions.len()], vec![false; mentions.len()]);
    for start in 0..mentions.len() {
        if std::mem::replace(&mut entered[start], true) {
            continue;
        }
        let mut path = vec![(start, mentions[start].definitions.iter())];
        while let Some((index, uses)) = path.last_mut() {
            let index = *index;
            match uses.next() {
                None => {
                    done[index] = true;
                    order.push(index);
                    path.pop();
                }
                Some((used, _)) if done[*used] => {}
                Some((used, at)) if entered[*used] => {
                    let name = |index: usize| &*definitions.items[index].name;
                    let cycle = path
                        .iter()
                        .map(|step| step.0)
                        .skip_while(|step| step != used);
                    let names: Vec<&str> = cycle.chain([*used]).map(name).collect();
                    return Err(Error::new(
                        at.clone(),
                        format!("circular definition: {}", names.join(" → ")),
                    )
                    .help("a definition cannot use itself, directly or through others"));
                }
                Some((used, _)) => {
                    entered[*used] = true;
                    path.push((*used, mentions[*used].definitions.iter()));
                }
            }
        }
    }
    Ok(order)
}
