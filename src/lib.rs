//! kantor solves Schrödinger-type equations that a TOML deck describes.
//!
//! ```no_run
//! let mut deck = kantor::Deck::load("decks/hydrogen.toml")?;
//! deck.set("l", "2")?;
//! let results = deck.run()?;
//! let energies = results.table("eigenvalues").and_then(|table| table.reals("energy"));
//! # Ok::<(), kantor::Error>(())
//! ```

mod cli;
mod deck;
mod fem;
mod formula;
mod linalg;
mod model;
mod output;
mod run;
mod schemes;
mod solve;
mod special;

#[doc(hidden)]
pub use cli::command_line;
pub use deck::{Deck, Error};
pub use model::{Cells, Column, Table};
pub use run::Results;
