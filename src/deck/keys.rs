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
pub const OUTPUT: &[&str] = &["wavefunctions", "points", "plots", "model_error"];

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

/// Words that other programs and papers use; a key that stands for them; and how to write it.
#[rustfmt::skip]
const SYNONYMS: &[(&[&str], &str, &str)] = &[
    (&["accuracy", "precision", "rtol", "eps"], "tolerance", "write `tolerance = 1e-9`"),
    (&["constants", "params"], "parameters", "named numbers go in [parameters]"),
    (&["domain", "grid", "axes"], "axis", "write [axis.x] with, say, `range = [-inf, inf]`"),
    (&["hamiltonian"], "equation", "the potential goes in [equation]"),
    (&["eigenvalues", "spectrum", "levels", "bound_states"], "bound", "eigenvalues are asked for by [bound]"),
    (&["resonance", "resonances", "poles"], "metastable", "resonances are asked for by [metastable]"),
    (&["time", "propagation", "dynamics"], "evolution", "a wave packet is asked for by [evolution]"),
    (&["scan"], "sweep", "values of a parameter to run through go in [sweep]"),
    (&["min", "max", "xmin", "xmax", "from", "to", "interval", "domain"], "range", "write both ends as `range = [0, 10]`"),
    (&["mass", "m", "mu", "hbar"], "kinetic", "ħ²/2m is `kinetic`, such as `kinetic = \"1/(2*mass)\"`"),
    (&["mass", "m", "mu", "hbar"], "potential", "ħ²/2m is `kinetic` in [axis.NAME]"),
    (&["boundary", "bc", "periodic"], "left", "each end has its own condition, such as `left = \"periodic\"` and `right = \"periodic\"`"),
    (&["points", "n", "nx", "dx", "step", "grid"], "left", "leave it out: the mesh follows from `tolerance`. To fix one, give `mesh`; results are written at the `points` of [output]"),
    (&["v", "u", "formula"], "potential", "V is `potential`"),
    (&["q"], "coupling", "Q is `coupling`"),
    (&["n", "num", "number", "levels"], "count", "how many is `count`"),
    (&["start", "stop", "end", "min", "max"], "from", "write it like { from = 1, to = 5, count = 41 }"),
    (&["e", "energy"], "energies", "write `energies`, with one value or a list"),
    (&["dt"], "step", "the time step is `step`; left out, it follows from `tolerance`"),
    (&["t", "time", "tmax", "t_max", "end", "duration"], "times", "the run goes to the last of `times`, such as `times = { from = 0, to = 10, count = 101 }`"),
    (&["psi", "psi0"], "initial", "the state at the start is `initial`"),
    (&["file", "folder", "directory", "dir", "path"], "plots", "the result folder is chosen on the command line, by --out DIR"),
];

/// What to write in place of a word from elsewhere, in a table whose keys are `known`.
pub fn advice_on(word: &str, known: &[&str]) -> Option<&'static str> {
    let word = word.to_lowercase();
    let fits = |words: &[&str], key| words.contains(&word.as_str()) && known.contains(key);
    let found = SYNONYMS.iter().find(|(words, key, _)| fits(words, key));
    found.map(|synonym| synonym.2)
}
