//! `leadlag study`

use std::path::{Path, PathBuf};

use leadlag_core::error::{Error, Result};
use leadlag_storage::Location;
use leadlag_studies::{Figure, STUDIES, Verdict};
use leadlag_warehouse::rows::Rows;
use leadlag_warehouse::{Warehouse, tables};

use super::real_markets;
use super::shared::{Ending, say};
use crate::config::file::Overrides;
use crate::config::pipeline::Pipeline;
use crate::config::source::unknown;
use crate::output;
use crate::progress::Progress;

/// Test the estimators on simulated markets, against the truth and the papers, or on your own days
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  leadlag study\n  leadlag study mla-asynchrony --replications 50 --output studies/\n  leadlag study real-markets --input trades/ pipeline.toml"
)]
pub struct Study {
    /// The study; without one, they are listed
    name: Option<String>,
    /// For `real-markets`: the pipeline file with the market's hours, the baskets and any fits
    pipeline: Option<PathBuf>,
    /// For `real-markets`: trade files, folders, globs or s3:// URLs
    #[arg(long, short, value_name = "PATH")]
    input: Vec<String>,
    /// For `real-markets`: one basket, `all`, in place of the file's
    #[arg(long, value_delimiter = ',', value_name = "A,B,C")]
    symbols: Vec<String>,
    /// Replications of each scenario [default: the study's own, which takes minutes]
    #[arg(long, short, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=100_000))]
    replications: Option<u32>,
    /// A warehouse for the `study` table, where the rows of other studies stay
    #[arg(long, short, value_name = "DIR")]
    output: Option<String>,
    /// The seed of the random numbers
    #[arg(long, default_value_t = 1, value_name = "N")]
    seed: u64,
}

/// Each study's name, and what it is about.
fn catalogue() -> impl Iterator<Item = (&'static str, &'static str)> {
    let simulated = STUDIES.iter().map(|study| (study.name, study.about));
    simulated.chain([(real_markets::NAME, real_markets::ABOUT)])
}

/// A study whose flags have been checked, ready to run.
type Prepared = Box<dyn FnOnce() -> Result<Vec<Figure>>>;

impl Study {
    fn on_real_days(&self) -> Result<Prepared> {
        let overrides =
            Overrides { inputs: self.input.clone(), output: None, symbols: self.symbols.clone() };
        let pipeline = Pipeline::load(self.pipeline.as_deref(), &overrides)?;
        if pipeline.inputs.is_empty() {
            return Err(Error::usage("this study needs trades; give --input PATH"));
        }
        Ok(Box::new(|| real_markets::run(pipeline)))
    }

    fn on_simulated_days(&self, name: &str) -> Result<Prepared> {
        let names: Vec<&str> = catalogue().map(|(name, _)| name).collect();
        let study = STUDIES
            .iter()
            .find(|study| study.name == name)
            .ok_or_else(|| Error::usage(unknown("study", name, &names)))?;
        if self.pipeline.is_some() || !self.input.is_empty() || !self.symbols.is_empty() {
            return Err(Error::usage(format!(
                "`{name}` simulates its own trades; only `{}` takes yours",
                real_markets::NAME
            )));
        }
        let replications = self.replications.map_or(study.replications, |count| count as usize);
        let seed = self.seed;
        Ok(Box::new(move || {
            let progress = Progress::new(study.cases() * replications, "replications");
            Ok(study.run(replications, seed, &|case| progress.advance(case)))
        }))
    }

    pub(super) fn run(self) -> Result<Ending> {
        let Some(name) = &self.name else {
            let lines: Vec<_> =
                catalogue().map(|(name, about)| format!("{name:<27}{about}")).collect();
            return say(lines.join("\n")).map(|()| Ending::Done);
        };
        let work = if name == real_markets::NAME {
            self.on_real_days()
        } else {
            self.on_simulated_days(name)
        }?;
        let warehouse = self
            .output
            .map(|location| Warehouse::at(Location::parse(&location, Path::new(""))?.store()?))
            .transpose()?;
        warehouse.iter().try_for_each(Warehouse::prepare)?;

        let table = &tables::STUDY;
        let mut rows = Rows::new(table);
        let figures = work()?;
        let verdicts = Verdict::all(&figures);
        let summary: Vec<Figure> = verdicts.iter().flat_map(Verdict::figures).collect();
        for figure in figures.iter().chain(&summary) {
            rows.push(tables::StudyRow {
                study: name,
                scenario: &figure.scenario,
                estimator: &figure.estimator,
                quantity: &figure.quantity,
                truth: figure.truth,
                published: figure.published,
                measured: figure.measured,
                std_error: figure.std_error,
                replications: figure.replications,
            });
        }
        let new = rows.finish()?;
        let shown = new.project(&Vec::from_iter(1..new.num_columns())).map_err(Error::internal)?;
        say(output::table(&[shown.slice(0, figures.len())], 3)?)?;
        verdicts.iter().try_for_each(say)?;
        if let Some(warehouse) = warehouse {
            let _lock = warehouse.store.lock("study")?;
            warehouse.amend_summary(table, &|row| row.study != name, &new)?;
        }
        Ok(Ending::Done)
    }
}
