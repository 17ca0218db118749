//! The keys of the tables that every deck may have.

pub const SETTINGS: &[&str] = &["title", "format", "tolerance"];
pub const TABLES: &[&str] = &[
    "parameters",
    "functions",
    "axis",
    "region",
    "equation",
    "observables",
    "output",
    "sweep",
    "reduction",
];
pub const AXIS: &[&str] = &[
    "range",
    "kinetic",
    "weight",
    "stiffness",
    "left",
    "right",
    "breaks",
    "mesh",
];
pub const REGION: &[&str] = &[
    "variables",
    "box",
    "polygon",
    "simplices",
    "file",
    "kinetic",
    "weight",
    "stiffness",
    "boundary",
    "mesh",
];
pub const MESH: &[&str] = &["points", "elements", "order", "smoothness"];
pub const EQUATION: &[&str] = &[
    "channels",
    "potential",
    "coupling",
    "terms",
    "rotation",
    "nonlinearity",
];
pub const TERM: &[&str] = &["formula", "matrix", "on", "at"];
pub const OUTPUT: &[&str] = &["wavefunctions", "points", "plots"];

/// Where a key belongs, for a user who has put it somewhere else.
pub fn home_of(key: &str) -> Option<&'static str> {
    let homes = [
        (SETTINGS, "at the top of the deck, above the first [table]"),
        (AXIS, "in [axis.NAME]"),
        (REGION, "in [region]"),
        (EQUATION, "in [equation]"),
        (TERM, "in [[equation.terms]]"),
        (OUTPUT, "in [output]"),
        (MESH, "in an axis's `mesh = { … }`"),
    ];
    let home = homes.iter().find(|(keys, _)| keys.contains(&key));
    home.map(|(_, place)| *place)
}
