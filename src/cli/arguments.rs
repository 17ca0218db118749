//! The arguments, and their help.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, value_parser};

const EXAMPLES: &str = "\
Examples:
  kantor new                            list the example decks
  kantor new hydrogen > hydrogen.toml   start from one
  kantor check hydrogen.toml            see the equation as understood
  kantor run hydrogen.toml --set l=2    solve it; results go to hydrogen.out

Exit status:
  0  done
  1  the computation failed
  2  bad deck or usage
  3  results were written, but they fall short of the tolerance";

const RUN_EXAMPLES: &str = "\
Examples:
  kantor run hydrogen.toml
  kantor run hydrogen.toml --set l=2 --set bound.count=10 --out d-states
  kantor run hydrogen.toml --set tolerance=1e-12 --set 'axis.r.range=[0, 50]'
  kantor run decks/*.toml --out results --quiet";

#[derive(Parser)]
#[command(name = "kantor", version, about, after_help = EXAMPLES)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Solve decks, print a summary and write the results as CSV
    #[command(after_help = RUN_EXAMPLES)]
    Run(RunOptions),
    /// Validate decks without solving, and print each equation as understood
    Check(Decks),
    /// List the example decks, or print one
    #[command(after_help = "Example:\n  kantor new hydrogen > hydrogen.toml")]
    New {
        /// The name of an example
        example: Option<String>,
    },
}

#[derive(Args)]
pub struct Decks {
    /// TOML files, each with one equation and the questions asked of it
    #[arg(value_name = "DECK", required = true)]
    pub paths: Vec<PathBuf>,

    /// Change a parameter (l=2) or any key by its dotted path (bound.count=10)
    #[arg(long = "set", value_name = "KEY=VALUE", value_parser = setting)]
    pub settings: Vec<(String, String)>,
}

#[derive(Args)]
pub struct RunOptions {
    #[command(flatten)]
    pub decks: Decks,

    /// The result folder; several decks get one each inside it [default: <deck name>.out]
    #[arg(long, short, value_name = "DIR")]
    pub out: Option<PathBuf>,

    /// The number of threads [default: one for each core]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,

    /// Print only warnings and errors
    #[arg(long, short)]
    pub quiet: bool,
}

fn setting(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text
        .split_once('=')
        .ok_or("write KEY=VALUE with no spaces around the `=`, such as bound.count=10")?;
    Ok((key.to_owned(), value.to_owned()))
}
