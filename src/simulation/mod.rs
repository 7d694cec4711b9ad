//! `leadlag simulate`: raw trades as a vendor would ship them, with the truth beside them.

mod days;
mod settings;
mod trade_file;
mod truth;

use std::path::Path;

use leadlag_core::error::{Error, Result};
use leadlag_core::simulate::scenario::Process;
pub use settings::Simulation;
use trade_file::save;

impl Simulation {
    /// Writes `trades/`, `_truth/` and a pipeline file, with `fits` or else those that suit the
    /// process; returns the number of days and of trades.
    pub fn write(&self, folder: &Path, fits: Option<&str>) -> Result<(usize, usize)> {
        let trades = folder.join("trades");
        let truth = folder.join("_truth");
        if trades.exists() && !truth.exists()
            || folder.join("pipeline.toml").exists() && !truth.exists()
        {
            return Err(Error::usage(format!(
                "{} holds trades or a pipeline file that were not simulated; choose another --output",
                folder.display()
            )));
        }
        // Days of an earlier simulation must not mix with these; anything else is left alone.
        let earlier = std::fs::read_to_string(truth.join("files.txt")).unwrap_or_default();
        earlier
            .lines()
            .filter(|name| !name.contains(['/', '\\']))
            .for_each(|name| drop(std::fs::remove_file(trades.join(name))));
        let is_thin = self.scenario.process == Process::ThinMarket;
        let names = if is_thin {
            "trades.parquet\n".to_owned()
        } else {
            self.sessions.iter().map(|(date, _)| format!("{date}.parquet\n")).collect()
        };
        save(&truth.join("files.txt"), names)?;

        let count =
            if is_thin { self.write_thin_market(folder)? } else { self.write_days(folder)? };
        let suited = match self.scenario.process {
            Process::ThinMarket => {
                "\n[[fit]]\nmodel = \"thin_trading\"\nmin_observations = 10\nevents = \"_truth/events.csv\"\n"
            }
            Process::InformedTraders => {
                "\n[[fit]]\nmodel = \"price_discovery\"\n\n[[fit]]\nmodel = \"information_share\"\n"
            }
            Process::ScoreDriven | Process::FatTails => {
                "\n[[fit]]\nmodel = \"score_driven\"\n\n[[fit]]\nmodel = \"local_level\"\n"
            }
            Process::Mla | Process::StochasticVolatility => "",
        };
        let fits = fits.unwrap_or(suited);
        let name = if self.scenario.symbols.is_none() && self.scenario.size() == 5 {
            "banks"
        } else {
            "all"
        };
        let baskets = if is_thin {
            String::new()
        } else {
            format!("\n[baskets]\n{name} = {}\n", toml::Value::from(self.scenario.names()))
        };
        save(
            &folder.join("pipeline.toml"),
            format!(
                "[input]\npaths = [\"trades/\"]\n{baskets}{fits}\n[output]\npath = \"warehouse/\"\n"
            ),
        )?;
        Ok((self.sessions.len(), count))
    }
}
