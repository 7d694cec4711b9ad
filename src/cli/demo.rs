//! `leadlag demo`

use std::path::PathBuf;

use leadlag_core::error::Result;

use super::report::Report;
use super::run::Run;
use super::shared::{Ending, say};
use crate::config::source::Source;
use crate::simulation::Simulation;

const SCENARIO: &str = "days = 40\npattern = \"trading_day\"";

const FITS: &str = r#"
[[fit]]
model = "leads"

[[fit]]
model = "mla"

[[fit]]
model = "risk"

[[fit]]
model = "realized"

[[fit]]
model = "local_level"

[[fit]]
model = "hayashi_yoshida"
max_lag = 10

[[fit]]
model = "score_driven"
correlation = "equicorrelation"
every = "5m"
"#;

/// Simulate raw trades of five banks, run the pipeline on them, and show who leads
#[derive(clap::Args)]
#[command(after_help = "Example:\n  leadlag demo --output /tmp/leadlag-demo")]
pub struct Demo {
    /// The folder for the trades, the pipeline file, the warehouse and the report
    #[arg(long, short, default_value = "leadlag-demo", value_name = "DIR")]
    output: PathBuf,
}

impl Demo {
    pub(super) fn run(self) -> Result<Ending> {
        let (days, trades) =
            Simulation::read(&Source::new("the demo's scenario", SCENARIO.to_owned()))?
                .write(&self.output, Some(FITS))?;
        say(format!(
            "Simulated {trades} trades of five banks over {days} days. GS trades least, and in truth it leads."
        ))?;
        let ending =
            Run { pipeline: Some(self.output.join("pipeline.toml")), ..Run::default() }.run()?;
        let warehouse = self.output.join("warehouse").display().to_string();
        Report { warehouse, output: self.output.join("report.html"), ..Report::default() }.run()?;
        Ok(ending)
    }
}
