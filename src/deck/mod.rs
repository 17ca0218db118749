//! From TOML to a checked model, with errors that point into the text.
//!
//! A [`Deck`] is the parsed tree. It is read into an [`Instance`] anew for each set of parameter
//! values, while its definitions and data files are read only once.

mod axis;
mod data;
mod definitions;
mod describe;
mod ends;
mod equation;
mod error;
mod fingerprint;
mod import;
mod instance;
mod keys;
mod matrix;
mod node;
mod overrides;
mod reader;
mod reduction;
mod refine;
mod region;
mod resolved;
mod source;
mod space;
mod stage;
mod sweep;
mod syntax;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod values;

use std::path::Path;
use std::sync::{Arc, OnceLock};

use num_complex::Complex64;

pub use error::Error;
pub use import::Import;
pub use instance::{DEFAULT_TOLERANCE, Instance, Subject};
pub use refine::{Dimension, FixedChoice, fixed_choices};
pub use resolved::Resolved;
pub use stage::Stage;

use crate::formula::{Scope, nearest};
use crate::model::{Fault, Place};
use data::DataFiles;
use node::Node;
use reader::Reader;
use source::{Source, Span};
use table::Tables;
use text::unpasted;

/// The version of the deck format and of the result files.
pub const FORMAT: usize = 1;

/// One equation and the questions asked of it.
#[derive(Clone, Debug)]
pub struct Deck {
    source: Source,
    root: Arc<Node>,
    files: Arc<DataFiles>,
    tables: Arc<Tables>,
    scope: OnceLock<Scope>,
}

impl Deck {
    /// Reads a deck's file. Only its TOML syntax is checked before it runs.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let name = path.display().to_string();
        let text = text::read_text(path).map_err(|mut error| {
            let help = "`kantor new` lists example decks to start from";
            error.help.get_or_insert(help.into());
            Error::unreadable(&format!("the deck {name}"), error)
        })?;
        Self::new(&name, &text, path.parent().unwrap_or(Path::new("")))
    }

    /// Reads a deck from text. Its paths are relative to the working directory.
    pub fn parse(text: &str) -> Result<Self, Error> {
        Self::new("deck", text, Path::new(""))
    }

    /// Reads a deck from standard input. Its paths are relative to the working directory.
    pub(crate) fn from_standard_input() -> Result<Self, Error> {
        let text = text::read_stream(std::io::stdin())
            .map_err(|error| Error::unreadable("a deck from standard input", error))?;
        Self::new("stdin", &text, Path::new(""))
    }

    fn new(name: &str, text: &str, folder: &Path) -> Result<Self, Error> {
        let mut source = Source::default();
        source.push(name, text);
        match Node::document(text) {
            Err(_) if unpasted(text) != text => Self::new(name, &unpasted(text), folder),
            Ok(root) => Ok(Self {
                source,
                root: Arc::new(root),
                files: Arc::new(DataFiles::new(folder)),
                tables: Arc::default(),
                scope: OnceLock::new(),
            }),
            Err(fault) => Err(Error::new(fault, &source)),
        }
    }

    /// Changes a value as `--set key=value` does. `key` is a parameter's name or a dotted path
    /// such as `bound.count`; `value` is a TOML value or a bare formula.
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), Error> {
        let name = format!("--set for {}", self.name());
        let start = self.source.push(&name, &format!("{key}={value}"));
        let mut root = Node::clone(&self.root);
        overrides::apply(&mut root, key, value, start).map_err(|fault| self.explain(fault))?;
        self.root = Arc::new(root);
        self.tables = Arc::default();
        self.scope = OnceLock::new();
        Ok(())
    }

    pub(crate) fn name(&self) -> &str {
        self.source.name()
    }

    pub(crate) fn title(&self) -> Option<&str> {
        self.root.get("title")?.as_text()
    }

    pub(crate) fn reads_files(&self) -> bool {
        let is_path = |node: &Node| node.key == "file" && node.as_text().is_some();
        self.root.find(&is_path).is_some()
    }

    /// Checks the deck and builds its problem, with `parameters` in place of the deck's values.
    pub(crate) fn instantiate(&self, parameters: &[(&str, Complex64)]) -> Result<Instance, Fault> {
        let scope = self.scope()?.with(parameters);
        let scope = Reader::new(self, Scope::default()).locate(scope)?;
        let mut instance = instance::read(self, scope)?;
        instance.parameters = parameters
            .iter()
            .map(|&(name, value)| (name.to_owned(), value))
            .collect();
        Ok(instance)
    }

    /// The parameters and functions with the deck's own values.
    fn scope(&self) -> Result<&Scope, Fault> {
        if let Some(scope) = self.scope.get() {
            return Ok(scope);
        }
        instance::check_outline(&self.root)?;
        let scope = definitions::read(&Reader::new(self, Scope::default()))?;
        Ok(self.scope.get_or_init(|| scope))
    }

    /// Puts a fault of this deck, or of its solver, together with the text that it is about.
    pub(crate) fn explain(&self, mut fault: Fault) -> Error {
        if let Place::Key(key) = &fault.place {
            fault.place = self.span_of(key).map_or(Place::Unknown, Place::Span);
        }
        Error::new(fault, &self.source)
    }

    /// The place of a dotted key, or else of the nearest table above it.
    fn span_of(&self, key: &str) -> Option<Span> {
        let mut names = key.split('.');
        let mut node = self.root.get(names.next()?)?;
        if node.key == "axis" {
            node = match names.clone().next().and_then(|name| node.get(name)) {
                Some(named) => named,
                None => node.entries().first()?,
            };
        }
        for name in names {
            let terms = || node.get("terms").filter(|_| name == "potential");
            node = node.get(name).or_else(terms).unwrap_or(node);
        }
        Some(node.span.clone())
    }
}
