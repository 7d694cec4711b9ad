//! `leadlag summarise`

use std::path::PathBuf;

use leadlag_core::error::Result;

use super::run::finish;
use super::shared::{Ending, Style};
use crate::api::Run;

/// Run the cross-day stage alone, as after sharded runs
#[derive(clap::Args)]
#[command(after_help = "Example:\n  leadlag summarise pipeline.toml")]
pub struct Summarise {
    /// The pipeline file; it can be left out if the days were run without one
    pipeline: Option<PathBuf>,
    /// The warehouse: a folder or an s3:// URL
    #[arg(long, short, value_name = "DIR")]
    output: Option<String>,
    /// As the days were run with
    #[arg(long, value_delimiter = ',', value_name = "A,B,C")]
    symbols: Vec<String>,
    /// Make again what is up to date
    #[arg(long)]
    force: bool,
    /// How the run's summary is printed
    #[arg(long, value_enum, default_value_t)]
    format: Style,
}

impl Summarise {
    pub(super) fn run(self) -> Result<Ending> {
        let Self { pipeline, output, symbols, force, format } = self;
        finish(
            &Run { pipeline, output, symbols, force, ..Run::default() }.summarise()?,
            format,
            true,
        )
    }
}
