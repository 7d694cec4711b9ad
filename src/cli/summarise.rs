//! `leadlag summarise`

use std::path::PathBuf;
use std::time::Instant;

use super::run::{destination, finish};
use super::shared::{Ending, Style};
use crate::error::Result;
use crate::pipeline::{Outcome, Overrides, Pipeline};
use crate::summary::summarise;
use crate::warehouse::Warehouse;

/// Run the cross-day stage alone, as after sharded runs
#[derive(clap::Args)]
#[command(after_help = "Example:\n  leadlag summarise pipeline.toml")]
pub struct Summarise {
    /// The pipeline file; it can be left out if the days were run without one
    pipeline: Option<PathBuf>,
    /// The warehouse: a folder or an s3:// URL
    #[arg(long, short, value_name = "DIR")]
    output: Option<String>,
    /// Make again what is up to date
    #[arg(long)]
    force: bool,
    /// How the run's summary is printed
    #[arg(long, value_enum, default_value_t)]
    format: Style,
}

impl Summarise {
    pub(super) fn run(self) -> Result<Ending> {
        let started = Instant::now();
        let pipeline = Pipeline::load(
            self.pipeline.as_deref(),
            &Overrides { output: self.output, ..Overrides::default() },
        )?;
        let (warehouse, mut outcome) =
            (Warehouse::open(destination(&pipeline)?)?, Outcome::default());
        summarise(&pipeline, &warehouse, self.force, &mut outcome)
            .unwrap_or_else(|error| outcome.fail(error.to_string()));
        finish(&warehouse, outcome, started, self.format, true)
    }
}
