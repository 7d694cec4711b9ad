//! `leadlag study`

use std::path::Path;

use super::{Ending, say};
use crate::error::{Error, Result};
use crate::pipeline::source::unknown;
use crate::simulate::studies::STUDIES;
use crate::storage::Location;
use crate::warehouse::rows::{Rows, cells};
use crate::warehouse::{Warehouse, output, tables};

/// Rerun a paper's simulation, and print our figures beside the truth and the published ones
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  leadlag study\n  leadlag study mla-asynchrony --replications 50 --output studies/"
)]
pub struct Study {
    /// The study; without one, they are listed
    name: Option<String>,
    /// Replications of each scenario [default: what takes two minutes or less on two cores]
    #[arg(long, short, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=100_000))]
    replications: Option<u32>,
    /// A warehouse for the `study` table, where the rows of other studies stay
    #[arg(long, short, value_name = "DIR")]
    output: Option<String>,
    /// Another seed gives other random numbers
    #[arg(long, default_value_t = 1, value_name = "N")]
    seed: u64,
}

impl Study {
    pub(super) fn run(self) -> Result<Ending> {
        let Some(name) = &self.name else {
            return say(STUDIES
                .each_ref()
                .map(|study| format!("{:<27}{}", study.name, study.about))
                .join("\n"))
            .map(|()| Ending::Done);
        };
        let study = STUDIES.iter().find(|study| study.name == name).ok_or_else(|| {
            Error::usage(unknown("study", name, &STUDIES.each_ref().map(|study| study.name)))
        })?;
        let warehouse = self
            .output
            .map(|place| Warehouse::at(Location::parse(&place, Path::new(""))?.store()?))
            .transpose()?;
        warehouse.iter().try_for_each(Warehouse::prepare)?;

        let (table, mut rows) = (&tables::STUDY, Rows::new(&tables::STUDY));
        for own in study
            .run(self.replications.map_or(study.replications, |count| count as usize), self.seed)
        {
            rows.push(
                &cells![name, &own.scenario, own.estimator, &own.quantity],
                &cells![own.truth, own.published, own.measured, own.std_error, own.replications],
            );
        }
        let new = rows.finish()?;
        say(output::table(
            &[new.project(&(1..new.num_columns()).collect::<Vec<_>>()).map_err(Error::internal)?],
            3,
        )?)?;
        if let Some(warehouse) = warehouse {
            let _lock = warehouse.store.lock("study")?;
            warehouse.amend_summary(table, &|row| row.text(0) != name, &new)?;
        }
        Ok(Ending::Done)
    }
}
