//! `leadlag simulate`

use std::path::PathBuf;

use leadlag_core::error::Result;
use leadlag_core::text::counted;

use super::shared::{Ending, say, shell_word};
use crate::config::source::Source;
use crate::simulation::Simulation;

/// Write simulated raw trades, with the true parameters and a pipeline file beside them
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  leadlag simulate scenarios/banks.toml --output simulated/ && leadlag run simulated/pipeline.toml"
)]
pub struct Simulate {
    /// The scenario file; without one, 20 days of five banks
    scenario: Option<PathBuf>,
    /// The folder to write
    #[arg(long, short, value_name = "DIR")]
    output: PathBuf,
}

impl Simulate {
    pub(super) fn run(self) -> Result<Ending> {
        let source = self
            .scenario
            .as_deref()
            .map_or(Ok(Source::new("the default scenario", String::new())), Source::read)?;
        let (days, trades) = Simulation::read(&source)?.write(&self.output, None)?;
        let [folder, truth, pipeline] = ["trades", "_truth", "pipeline.toml"]
            .map(|name| shell_word(self.output.join(name).display()));
        say(format!(
            "Wrote {trades} trades over {} to {folder}, and the truth to {truth}.\n\nTry:\n  leadlag run {pipeline}",
            counted(days, "day")
        ))?;
        Ok(Ending::Done)
    }
}
