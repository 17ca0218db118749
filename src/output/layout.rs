//! What the columns of each result table mean. Everything that works on tables and depends on
//! their stage is declared here.

use super::Record;
use crate::model::Table;

/// What the tolerance τ is relative to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scale {
    /// The value itself; for one that is zero within its error, as `Largest`.
    Own,
    /// The row's complex energy.
    Energy,
    /// The largest value in the group of rows.
    Largest,
    /// 1, or the value if that is larger.
    Unit,
    /// An angle modulo π.
    Phase,
    /// K = tan δ, which magnifies an error of δ by 1 + K².
    Tangent,
    /// ⟨Ψ|A|Ψ⟩ of a packet whose `error` is that of Ψ.
    Expectation,
    /// The values of a function whose error τ bounds in the mean.
    Pointwise,
    /// The values of a function that τ bounds only through its eigenvalue or S-matrix, which are
    /// stationary: the function is good to √τ.
    Variational,
    /// Says how the run went, and is no result.
    Ignored,
}

/// How a table depends on the signs of eigenfunctions, and on the basis of a degenerate level.
/// The name is that of the table with the energies.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Freedom {
    None,
    /// A row for each state, with its energy and expectation values.
    Levels,
    /// Rows for each `state`, with its values.
    Vectors(&'static str),
    /// A row for each pair of states, `row` and `col`.
    Matrix(&'static str),
}

pub struct Declaration {
    table: &'static str,
    /// The columns before this one are keys: they say what a row is about.
    first_value: &'static str,
    /// Rows that agree in the keys before this one form a group.
    pub inner_key: &'static str,
    /// The columns that `error` is about.
    pub estimated: &'static [&'static str],
    scales: &'static [(&'static str, Scale)],
    other_scale: Scale,
    pub freedom: Freedom,
    /// The table whose diagonal has the same observables, with their errors.
    pub observables_in: Option<&'static str>,
    /// Its points follow the mesh, unless the deck gives them.
    pub is_drawn: bool,
}

const PLAIN: Declaration = Declaration {
    table: "",
    first_value: "",
    inner_key: "",
    estimated: &[],
    scales: &[],
    other_scale: Scale::Largest,
    freedom: Freedom::None,
    observables_in: None,
    is_drawn: false,
};

const SPECTRUM: Declaration = Declaration {
    first_value: "energy",
    inner_key: "state",
    estimated: &["energy", "energy_im"],
    scales: &[("energy", Scale::Own)],
    freedom: Freedom::Levels,
    ..PLAIN
};

const FUNCTIONS: Declaration = Declaration {
    first_value: "re",
    inner_key: "state",
    other_scale: Scale::Variational,
    is_drawn: true,
    ..PLAIN
};

const CROSS_SECTIONS: Declaration = Declaration {
    first_value: "cross_section",
    estimated: &["cross_section"],
    ..PLAIN
};

#[rustfmt::skip]
const DECLARATIONS: &[Declaration] = &[
    Declaration { table: "eigenvalues", observables_in: Some("matrix-elements"), ..SPECTRUM },
    Declaration { table: "wavefunctions", freedom: Freedom::Vectors("eigenvalues"), ..FUNCTIONS },
    Declaration {
        table: "matrix-elements", first_value: "re", inner_key: "row", estimated: &["re", "im"],
        freedom: Freedom::Matrix("eigenvalues"), ..PLAIN
    },

    Declaration {
        table: "scattering", first_value: "open", inner_key: "open", estimated: &["eigenphase_sum"],
        scales: &[("eigenphase_sum", Scale::Phase)], other_scale: Scale::Unit, ..PLAIN
    },
    Declaration {
        table: "s-matrix", first_value: "re", inner_key: "to_side",
        estimated: &["re", "im", "probability"], other_scale: Scale::Unit, ..PLAIN
    },
    Declaration {
        table: "k-matrix", first_value: "value", inner_key: "row", estimated: &["value", "value_im"],
        other_scale: Scale::Tangent, ..PLAIN
    },
    Declaration {
        table: "channels", first_value: "threshold", inner_key: "side",
        scales: &[("threshold", Scale::Energy), ("l", Scale::Unit), ("eta", Scale::Unit)], ..PLAIN
    },
    Declaration {
        table: "eigenphases", first_value: "phase", inner_key: "index", estimated: &["phase"],
        other_scale: Scale::Phase, ..PLAIN
    },
    Declaration { table: "scattering-wavefunctions", ..FUNCTIONS },
    Declaration {
        table: "scattering-length", first_value: "threshold", inner_key: "channel",
        estimated: &["scattering_length", "scattering_length_im"],
        scales: &[("effective_range", Scale::Variational), ("effective_range_error", Scale::Ignored)], ..PLAIN
    },
    Declaration {
        table: "cross-sections", first_value: "elastic", inner_key: "from",
        estimated: &["elastic", "inelastic", "absorption"], scales: &[("waves", Scale::Ignored)], ..PLAIN
    },
    Declaration { table: "inelastic-cross-sections", inner_key: "to", ..CROSS_SECTIONS },
    Declaration { table: "differential-cross-sections", inner_key: "angle", other_scale: Scale::Own, ..CROSS_SECTIONS },
    Declaration {
        table: "continuum-elements", first_value: "re", inner_key: "side", estimated: &["re", "im"],
        other_scale: Scale::Variational, ..PLAIN
    },

    Declaration {
        table: "resonances", estimated: &["energy", "energy_im", "width"],
        scales: &[("energy", Scale::Own), ("width", Scale::Energy), ("width_error", Scale::Ignored)], ..SPECTRUM
    },
    Declaration { table: "partial-widths", first_value: "width", inner_key: "side", estimated: &["width"], ..PLAIN },
    Declaration { table: "metastable-wavefunctions", freedom: Freedom::Vectors("resonances"), ..FUNCTIONS },

    Declaration { table: "curves", ..SPECTRUM },
    Declaration {
        table: "couplings", first_value: "q", inner_key: "row", estimated: &["q", "h", "q_im", "h_im"],
        freedom: Freedom::Matrix("curves"), ..PLAIN
    },
    Declaration { table: "parametric-wavefunctions", freedom: Freedom::Vectors("curves"), ..FUNCTIONS },

    Declaration { table: "potential-matrix", first_value: "v_1_1", ..PLAIN },
    Declaration { table: "coupling-matrix", first_value: "q_1_1", ..PLAIN },
    Declaration { table: "reduction-curves", first_value: "energy", inner_key: "state", is_drawn: true, ..PLAIN },
    Declaration {
        table: "reduction-couplings", first_value: "q", inner_key: "row", other_scale: Scale::Variational,
        is_drawn: true, ..PLAIN
    },

    Declaration {
        table: "evolution", first_value: "norm", inner_key: "t", estimated: &["norm", "survival"],
        scales: &[("exact_error", Scale::Unit)], other_scale: Scale::Expectation, ..PLAIN
    },
    Declaration { table: "evolution-wavefunctions", inner_key: "t", other_scale: Scale::Pointwise, ..FUNCTIONS },
    Declaration { table: "evolution-cuts", first_value: "re", inner_key: "t", other_scale: Scale::Pointwise, ..PLAIN },
    Declaration { table: "kinetic", first_value: "mass", inner_key: "t", estimated: &["mass"], other_scale: Scale::Expectation, ..PLAIN },
    Declaration { table: "kinetic-distribution", first_value: "f", inner_key: "t", other_scale: Scale::Pointwise, ..FUNCTIONS },
    Declaration { table: "kinetic-cuts", first_value: "f", inner_key: "t", other_scale: Scale::Pointwise, ..PLAIN },
    Declaration { table: "spectrum", first_value: "density", inner_key: "energy", estimated: &["density"], ..PLAIN },
    Declaration { table: "continuum", first_value: "density", inner_key: "energy", estimated: &["density"], ..PLAIN },
    Declaration { table: "harmonics", first_value: "power", inner_key: "frequency", estimated: &["power"], ..PLAIN },
    Declaration { table: "runge", first_value: "error_1", inner_key: "t", other_scale: Scale::Ignored, ..PLAIN },
    Declaration { table: "solution", first_value: "u", inner_key: "t", estimated: &["u", "u_im", "v", "exact_error"], ..PLAIN },

    Declaration { table: "failures", first_value: "message", other_scale: Scale::Ignored, ..PLAIN },
];

/// The meaning of the columns of one table of one run.
pub struct Layout<'a> {
    pub declared: &'static Declaration,
    table: &'a Table,
    swept: &'a [String],
}

impl<'a> Layout<'a> {
    pub fn of(table: &'a Table, record: &'a Record) -> Self {
        // The amplitudes of channels, and the results for each number of them, are laid out like
        // the tables that they come from.
        let name = table.name().replace("channel-functions", "wavefunctions");
        let name = name.strip_suffix("-convergence").unwrap_or(&name);
        let declared = DECLARATIONS.iter().find(|d| d.table == name);
        Self {
            declared: declared.unwrap_or(&PLAIN),
            table,
            swept: record.swept_names(),
        }
    }

    /// The number of leading columns that are keys.
    pub fn keys(&self) -> usize {
        let declared = self.position(self.declared.first_value);
        declared.unwrap_or(self.swept.len().min(self.table.columns().len()))
    }

    /// The number of leading columns in which the rows of a group agree.
    pub fn group_keys(&self) -> usize {
        let declared = self.position(self.declared.inner_key);
        declared.unwrap_or(self.swept.len()).min(self.keys())
    }

    /// The number of leading columns that say which point of a sweep a row belongs to.
    pub fn point_keys(&self) -> usize {
        self.swept.len().min(self.keys())
    }

    /// Where the stage's column `name` is.
    pub fn position(&self, name: &str) -> Option<usize> {
        let columns = self.table.columns().iter().enumerate();
        let mut own = columns.skip(self.swept.len());
        Some(own.rfind(|(_, c)| self.own_name(c.name()) == name)?.0)
    }

    /// The real numbers of the stage's column `name`.
    pub fn reals(&self, name: &str) -> Option<&'a [f64]> {
        let column = &self.table.columns()[self.position(name)?];
        self.table.reals(column.name())
    }

    /// The stage's name for the column with this heading.
    pub fn own_name<'b>(&self, heading: &'b str) -> &'b str {
        let is_taken = |own: &&str| self.table.columns().iter().any(|c| c.name() == *own);
        let own = heading.strip_prefix(PREFIX).filter(is_taken);
        own.unwrap_or(heading)
    }

    pub fn is_estimated(&self, heading: &str) -> bool {
        self.declared.estimated.contains(&self.own_name(heading))
    }

    pub fn is_diagnostic(&self, heading: &str) -> bool {
        self.scale(heading) == Scale::Ignored
    }

    pub fn scale(&self, heading: &str) -> Scale {
        let name = self.own_name(heading);
        match self.declared.scales.iter().find(|scale| scale.0 == name) {
            Some(&(_, scale)) => scale,
            None if name.ends_with("error") || name == "change" || name.ends_with("_defect") => {
                Scale::Ignored
            }
            None => self.declared.other_scale,
        }
    }
}

const PREFIX: &str = "result_";

/// The heading of a table's own column, which gives way to a swept name.
pub fn beside_swept(column: &str, swept: &[String]) -> String {
    let mut heading = column.to_owned();
    while swept.contains(&heading) {
        heading.insert_str(0, PREFIX);
    }
    heading
}
