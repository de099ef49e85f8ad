//! `repweights export`.

use std::path::PathBuf;

use super::file::File;
use super::{Failure, print};

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// The new file, ending in .csv, .dta, .sav, .xpt or .parquet
    #[arg(long, value_name = "OUT")]
    to: PathBuf,
    #[command(flatten)]
    file: File,
}

pub fn run(args: &Args) -> Result<(), Failure> {
    let written = args.file.open()?.export(&args.to)?;
    print::warnings(&written.warnings);
    print::written(&written)
}
