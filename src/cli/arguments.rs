//! The arguments, and their help.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, value_parser};

use crate::model::Shard;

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
  kantor run decks/*.toml --out results --quiet
  kantor run sweep.toml --resume
  kantor run sweep.toml --shard 3/10
  kantor new morse | kantor run - --stdout eigenvalues";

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
    /// Join the shards of a sweep into the results of the whole
    #[command(after_help = "Example:\n  kantor merge sweep.*-of-10.out --out sweep.out")]
    Merge(MergeOptions),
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
    /// TOML files, each with one equation and the questions asked of it; - is standard input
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

    /// Go on from where an earlier run of the same deck into the same folder stopped
    #[arg(long)]
    pub resume: bool,

    /// Solve only part K of N of a sweep [default folder: <deck name>.K-of-N.out]
    #[arg(long, value_name = "K/N")]
    pub shard: Option<Shard>,

    /// Print this table as CSV in place of the summary; without --out, keep no folder
    #[arg(long, value_name = "TABLE")]
    pub stdout: Option<String>,

    /// Write each table as a NumPy .npy file too
    #[arg(long)]
    pub npy: bool,

    /// Print only warnings and errors
    #[arg(long, short)]
    pub quiet: bool,
}

#[derive(Args)]
pub struct MergeOptions {
    /// The result folders of all the shards, in any order
    #[arg(value_name = "DIR", required = true)]
    pub shards: Vec<PathBuf>,

    /// The result folder of the whole sweep
    #[arg(long, short, value_name = "DIR")]
    pub out: PathBuf,

    /// Write each table as a NumPy .npy file too
    #[arg(long)]
    pub npy: bool,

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
