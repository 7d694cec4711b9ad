//! The command `leadlag init`.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use leadlag_core::clean::quotes::quote::QuoteRule;
use leadlag_core::clean::rules::Rule;
use leadlag_core::error::{Error, Result};
use leadlag_ingest::TickFile;
use leadlag_ingest::find::discover::discover;
use leadlag_ingest::find::index::busiest;
use leadlag_storage::{Location, Object};

use super::inspect::Survey;
use super::shared::{Ending, say, shell_word};
use crate::config::file::Overrides;
use crate::config::pipeline::Pipeline;

/// The number of files that are sampled, and of symbols that go in the basket.
const MOST_FILES: usize = 10;
const MOST_SYMBOLS: usize = 10;
const MOST_RISK_SYMBOLS: usize = 500;

/// Look at trade files and write a commented pipeline file for them
#[derive(clap::Args)]
#[command(after_help = "Example:\n  leadlag init trades/ && leadlag run pipeline.toml")]
pub struct Init {
    /// A trade file, a folder, a glob or an s3:// URL
    path: String,
    /// The pipeline file to write
    #[arg(long, short, default_value = "pipeline.toml", value_name = "FILE")]
    output: PathBuf,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
    /// What the pipeline is for
    #[arg(long = "for", value_enum, default_value = "leads")]
    purpose: Purpose,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Purpose {
    /// Who leads whom among the ten most traded symbols, and their covariances
    Leads,
    /// Tomorrow's covariance and value at risk, for up to 500 symbols
    Risk,
}

fn toml_text(text: &str) -> String {
    toml::Value::from(text).to_string()
}

impl Init {
    pub(super) fn run(self) -> Result<Ending> {
        if self.output.exists() && !self.force {
            return Err(Error::usage(format!(
                "{} exists; give another --output, or --force to replace it",
                self.output.display()
            )));
        }
        let mut pipeline = Pipeline::load(
            None,
            &Overrides { inputs: vec![self.path.clone()], ..Overrides::default() },
        )?;
        let objects = discover(&pipeline.inputs)?;
        let mut sample: Vec<&Object> =
            objects.iter().step_by(objects.len().div_ceil(MOST_FILES)).collect();
        // Files of two kinds may alternate, so the one after each is looked at too.
        sample.extend(
            objects
                .iter()
                .skip(1)
                .step_by(objects.len().div_ceil(MOST_FILES))
                .filter(|_| objects.len() > MOST_FILES),
        );
        let lacks_symbol = |object: &&Object| {
            TickFile::open(object, &pipeline.reader()).is_err_and(
                |error| matches!(error, Error::MissingColumn { role, .. } if role == "symbol"),
            )
        };
        if sample.iter().any(lacks_symbol) {
            pipeline.reading.symbol = Some("{file}".to_owned());
        }
        let mut surveys = Vec::new();
        for object in sample {
            match Survey::of(object, &pipeline)? {
                Ok(survey) => surveys.push(survey),
                Err(reason) => tracing::warn!("passed over {}: {reason}", object.name),
            }
        }
        let text = self.text(&pipeline, &surveys)?;
        super::shared::write_whole(&self.output, |mut file| {
            file.write_all(text.as_bytes())
                .map_err(|cause| Error::storage(self.output.display(), cause))
        })?;
        say(format!(
            "Wrote {}. Read it, and then:\n  leadlag run {}",
            self.output.display(),
            shell_word(self.output.display())
        ))?;
        Ok(Ending::Done)
    }

    /// The input as the pipeline file has to name it, since its paths start at the file.
    fn input(&self, location: &Location) -> String {
        let is_here = self
            .output
            .parent()
            .is_none_or(|folder| folder == Path::new("") || folder == Path::new("."));
        match location {
            Location::Local(path) if !is_here => {
                std::path::absolute(path).unwrap_or(path.clone()).display().to_string()
            }
            _ => self.path.clone(),
        }
    }

    fn text(&self, pipeline: &Pipeline, surveys: &[Survey]) -> Result<String> {
        let mut counts = BTreeMap::new();
        let has_trades = surveys.iter().any(|survey| !survey.symbols.is_empty());
        let has_quotes = surveys.iter().any(|survey| !survey.quoted.is_empty());
        surveys
            .iter()
            .flat_map(|survey| if has_trades { &survey.symbols } else { &survey.quoted })
            .for_each(|(symbol, count)| *counts.entry(symbol.clone()).or_default() += count);
        let symbols = busiest(counts);
        let days = surveys
            .iter()
            .flat_map(|survey| &survey.dates)
            .collect::<std::collections::BTreeSet<_>>()
            .len();
        let Some((_, most)) = symbols.first() else {
            return Err(Error::input(format!("{}: no trades were found", self.path)));
        };
        let read: u64 = symbols.iter().map(|counted| counted.1).sum();
        let outside: u64 = surveys
            .iter()
            .map(|survey| {
                let quotes =
                    |rule: QuoteRule| survey.quotes_dropped[rule as usize] * u64::from(!has_trades);
                survey.dropped[Rule::Hours as usize]
                    + survey.dropped[Rule::Calendar as usize]
                    + quotes(QuoteRule::Hours)
                    + quotes(QuoteRule::Calendar)
            })
            .sum();
        let has_bars = surveys.iter().any(|survey| survey.has_bars);
        let is_thin = *most < 100 * days as u64 && !has_bars;
        let unknown_stamp = surveys.iter().find_map(|survey| survey.warnings.get("bars"));
        if let Some(warning) = unknown_stamp {
            tracing::warn!("{warning}");
        }
        let bars = if has_bars {
            "# bars = \"end\"                  # or \"start\": which end of its bar a timestamp marks\n"
        } else {
            ""
        };

        let understood: String = surveys[0]
            .understanding
            .iter()
            .map(|(what, how)| format!("#   {what}: {}\n", how.replace(char::is_control, " ")))
            .collect();
        let symbol = match pipeline.reading.symbol {
            Some(_) => {
                "symbol = \"{file}\"               # the files hold no symbol, so each takes its file's name"
            }
            None => "# aliases = { FB = \"META\" }     # tickers that were renamed",
        };
        let market = if 2 * outside > read {
            tracing::warn!(
                "most trades are outside New York's hours, so the file takes whole days in UTC; check [market]"
            );
            "# Most trades are outside New York's hours. Put in your market's zone and hours.\ncalendar = \"none\"\ntimezone = \"UTC\"\nopen = \"00:00\"\nclose = \"24:00\""
        } else {
            "calendar = \"XNYS\"               # or \"none\", or a CSV file of date, open, close\n# open = \"09:30\"\n# close = \"16:00\"\n# breaks = [[\"12:00\", \"13:00\"]]"
        };
        let size = match self.purpose {
            _ if is_thin => 200,
            Purpose::Leads => MOST_SYMBOLS,
            Purpose::Risk => MOST_RISK_SYMBOLS,
        };
        let basket = toml::Value::from(
            symbols.iter().take(size).map(|counted| counted.0.as_str()).collect::<Vec<_>>(),
        );
        let fits = if is_thin {
            "# There are too few trades for a fit each day, so this is one fit over all days.\n[[fit]]\nmodel = \"thin_trading\"\nmin_observations = 10\n# events = \"events.csv\"         # symbol, from, to: dividends and splits"
        } else if self.purpose == Purpose::Risk {
            "[[fit]]\nmodel = \"risk\"                  # each day's covariance, and from it the forecast of the next\n\n[forecast]\nlevels = [0.975, 0.99]          # of the value at risk in `portfolio_risk`\n# positions = \"positions.csv\"   # your portfolios: portfolio, symbol, weight, and perhaps date"
        } else {
            "[[fit]]\nmodel = \"mla\"                   # who leads whom\n# spread = \"side\"               # takes out the bounce, given sides or quotes\n# step = \"auto\"                 # for thin days\n# standard_errors = \"hessian\"\n\n[[fit]]\nmodel = \"risk\"                  # the covariance for a risk system\n\n[[fit]]\nmodel = \"realized\"              # daily measures, and covariances by horizon\n\n# [[fit]]\n# model = \"score_driven\"        # volatilities and correlations through the day"
        };
        let fits = match (has_trades, has_quotes) {
            (false, _) => fits.replace("[[fit]]\nmodel", "[[fit]]\nprice = \"mid\"\nmodel"),
            (_, true) => format!(
                "# The input has quotes: price = \"mid\" in a fit takes their midpoints.\n{fits}"
            ),
            _ => fits.to_owned(),
        };
        Ok(format!(
            "# The first file was understood like this:\n{understood}\n[input]\npaths = [{}]\n# timezone = \"UTC\"              # of timestamps that carry none\n{symbol}\n{bars}\n\
            [market]\n{market}\n\n[clean]\nconditions = \"@EFI\"             # kept when every letter is one of these\nspike_threshold = 6.0           # 0 turns the filter off\n\n\
            [baskets]\n# The most traded of the {} symbols seen. SYMBOL@VENUE is one venue's trades.\nmost_traded = {basket}\n\n{fits}\n\n[output]\npath = \"warehouse/\"\n# extra = [\"grid\", \"prices\"]\n",
            toml_text(&self.input(&pipeline.inputs[0])),
            symbols.len()
        ))
    }
}
