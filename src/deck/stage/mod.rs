//! The stages: the tables that ask a question of the equation, with one file for each.

mod bound;
pub(super) mod classical;
mod evolution;
mod metastable;
mod parametric;
mod scattering;

use std::fmt;

pub(super) use evolution::{check_time, kinetic, read as read_evolution, several, timed_stage};

use super::node::Node;
use super::reader::Reader;
use crate::model::{Evolution, Fault, Parametric, Poles, Reduction, Scattering, Selection, Space};

#[derive(Clone, Debug)]
pub enum Stage {
    Bound(Selection),
    Evolution(Box<Evolution>),
    Scattering(Scattering),
    Metastable(Poles),
    Parametric(Box<Parametric>),
}

impl Stage {
    pub const NAMES: &[&str] = &[
        "bound",
        "scattering",
        "metastable",
        "parametric",
        "evolution",
        "kinetic",
        "burgers",
        "helmholtz",
        "wave",
    ];

    /// The stage that a top-level table asks for, if it is one.
    pub(super) fn read(
        reader: &Reader,
        table: &Node,
        space: Option<&Space>,
        reduction: Option<&Reduction>,
    ) -> Option<Result<Self, Fault>> {
        Some(match table.key.as_str() {
            "bound" => bound::read(reader, table).map(Self::Bound),
            "evolution" | "kinetic" => evolution::read(reader, table, space, reduction, None)
                .map(|e| Self::Evolution(e.into())),
            "scattering" => scattering::read(reader, table).map(Self::Scattering),
            "metastable" => metastable::read(reader, table).map(Self::Metastable),
            "parametric" => parametric::read(reader, table)
                .map(Box::new)
                .map(Self::Parametric),
            _ => return None,
        })
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Bound(_) => "bound",
            Self::Evolution(request) => request.stage(),
            Self::Scattering(_) => "scattering",
            Self::Metastable(_) => "metastable",
            Self::Parametric(_) => "parametric",
        }
    }

    /// The stage's own columns in the table that also has one for each observable.
    pub(super) fn columns(&self) -> &'static [&'static str] {
        match self {
            Self::Bound(_) => &["state", "energy", "energy_im", "error"],
            Self::Evolution(request) if request.transport().is_some() => kinetic::COLUMNS,
            Self::Evolution(_) => evolution::COLUMNS,
            Self::Scattering(_) | Self::Metastable(_) | Self::Parametric(_) => &[],
        }
    }
}

/// The question in words.
impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&match self {
            Self::Bound(selection) => bound::describe(*selection),
            Self::Evolution(request) => evolution::describe(request),
            Self::Scattering(request) => scattering::describe(request),
            Self::Metastable(request) => metastable::describe(request),
            Self::Parametric(request) => format!("{request:?}"),
        })
    }
}
