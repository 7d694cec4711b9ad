//! The command `leadlag init`.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use leadlag_core::error::{Error, Result};
use leadlag_core::text::listed;
use leadlag_core::time::zone::Zone;
use leadlag_ingest::find::discover::discover;
use leadlag_ingest::find::index::busiest;
use leadlag_ingest::{Activity, Reader, TickFile, Wanted};
use leadlag_storage::{Location, Object};

use super::inspect::Survey;
use super::shared::{Ending, say, shell_word};
use crate::config::file::Overrides;
use crate::config::pipeline::Pipeline;
use crate::config::source::Source;
use crate::input::hours::{self, Hours, Market, shown};

/// The number of files that are sampled, and of symbols that go in the basket.
const MOST_FILES: usize = 10;
const MOST_SYMBOLS: usize = 10;
const MOST_RISK_SYMBOLS: usize = 500;

/// Look at trade files and write a commented pipeline file for them
#[derive(clap::Args)]
#[command(after_help = "Example:\n  leadlag init trades/ && leadlag run pipeline.toml")]
pub struct Init {
    /// Files of trades, bars or quotes, folders, globs or s3:// URLs
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<String>,
    /// The market's time zone, if its hours do not show it
    #[arg(long, value_name = "ZONE", value_parser = |name: &str| Zone::try_from(name.to_owned()))]
    timezone: Option<Zone>,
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

/// Some of the files, from all through the list. Files of two kinds may alternate, so the one after
/// each is taken too.
fn sample(objects: Vec<Object>) -> impl Iterator<Item = Object> {
    let step = objects.len().div_ceil(MOST_FILES);
    objects.into_iter().enumerate().filter(move |(index, _)| index % step < 2).map(|x| x.1)
}

fn whole_days(zone: Zone) -> String {
    format!(
        "calendar = \"none\"\ntimezone = {:?}\nopen = \"00:00\"\nclose = \"24:00\"",
        zone.name()
    )
}

/// The keys of `[market]` for hours that the data show.
fn market_keys(Hours { zone, periods, half_days }: &Hours) -> String {
    let times = periods.concat();
    let pair = |times: &[i64]| format!("[{:?}, {:?}]", shown(times[0]), shown(times[1]));
    let mut keys = format!(
        "calendar = \"none\"               # every date with prices; or a CSV file of date, open, close\ntimezone = {:?}\nopen = {:?}\nclose = {:?}",
        zone.name(),
        shown(times[0]),
        shown(times[times.len() - 1])
    );
    if periods.len() > 1 {
        let breaks: Vec<String> = times[1..].chunks_exact(2).map(pair).collect();
        keys += &format!("\nbreaks = [{}]", breaks.join(", "));
    }
    if !half_days.is_empty() {
        let days: Vec<String> =
            half_days.iter().map(|date| format!("{date} = {}", pair(&periods[0]))).collect();
        keys += &format!(
            "\n# On these dates trading ends at the break.\nspecial_hours = {{ {} }}",
            days.join(", ")
        );
    }
    keys
}

impl Init {
    pub(super) fn run(self) -> Result<Ending> {
        if self.output.exists() && !self.force {
            return Err(Error::usage(format!(
                "{} exists; give another --output, or --force to replace it",
                self.output.display()
            )));
        }
        let pipeline = self.pipeline("", &whole_days(Zone::UTC))?;
        let mut objects = Vec::new();
        for location in &pipeline.inputs {
            objects.extend(sample(discover(std::slice::from_ref(location))?));
        }
        let (input, market) = self.keys(pipeline, &objects)?;
        let pipeline = self.pipeline(&input, &market)?;
        let mut surveys = Vec::new();
        for object in &objects {
            match Survey::of(object, &pipeline)? {
                Ok(survey) => surveys.push(survey),
                Err(reason) => tracing::warn!("passed over {}: {reason}", object.name),
            }
        }
        let text = self.text(&pipeline, &surveys, [&input, &market])?;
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

    /// A pipeline for the paths, with these keys of `[input]` and `[market]`.
    fn pipeline(&self, input: &str, market: &str) -> Result<Pipeline> {
        let name = "the proposed pipeline";
        let source = Source::without_lines(name, format!("[input]\n{input}\n[market]\n{market}"));
        Pipeline::read(
            &source,
            name.to_owned(),
            &Overrides { inputs: self.paths.clone(), ..Overrides::default() },
        )
    }

    /// The keys of `[input]` and of `[market]` that the files call for. `pipeline` reads them in UTC.
    fn keys(&self, mut pipeline: Pipeline, objects: &[Object]) -> Result<(String, String)> {
        // The reader offers the file's name only if no column could be the symbol.
        let lacks_symbol = |object: &Object| {
            TickFile::open(object, &pipeline.reader())
                .is_err_and(|error| error.to_string().contains("`symbol = \"{file}\"`"))
        };
        let symbol = if objects.iter().any(lacks_symbol) {
            let names: std::collections::BTreeSet<&str> =
                objects.iter().map(Object::file_name).collect();
            if names.len() < objects.len() {
                return Err(Error::usage(format!(
                    "the files in {} hold no symbol, and some have the same name; write a pipeline file whose `name_pattern` under [input] takes it from their folders, as in \"{{symbol}}/{{*}}\"",
                    listed(&self.paths, 3)
                )));
            }
            pipeline.reading.symbol = Some("{file}".to_owned());
            "symbol = \"{file}\"               # the files hold no symbol, so each takes its file's name"
        } else {
            "# aliases = { FB = \"META\" }     # tickers that were renamed"
        };
        let reader =
            Reader::new(&pipeline.reading, &pipeline.market, &pipeline.rules, Wanted::everything());
        let mut activity = Activity::default();
        // The survey that follows names the files that cannot be opened.
        for file in objects.iter().filter_map(|object| TickFile::open(object, &reader).ok()) {
            let _ = file.add_activity(&mut activity);
        }
        let proposal = hours::propose(&activity, self.timezone);
        let market = match proposal.market {
        Market::NewYork => "calendar = \"XNYS\"               # or \"none\", or a CSV file of date, open, close\n# open = \"09:30\"\n# close = \"16:00\"\n# breaks = [[\"12:00\", \"13:00\"]]".to_owned(),
        Market::Other(hours) => format!("# These are the hours at which the files have prices. Check them, and the zone.\n{}", market_keys(&hours)),
        Market::WholeDays => {
            let zone = self.timezone.unwrap_or(Zone::UTC);
            tracing::warn!("the times show no market's hours, so the file takes whole days in {}; check [market]", zone.name());
            format!("# The times show no market's hours. If yours closes, put in its zone and hours.\n{}", whole_days(zone))
        }
        Market::UnknownZone(periods) => {
            let periods = periods.iter().map(|[start, end]| format!("{} to {}", shown(*start), shown(*end)));
            let clock = if activity.is_zone_assumed { "on the files' clock" } else { "in UTC" };
            return Err(Error::usage(format!(
                "the prices run from {} {clock}, which does not show the market's time zone; give it with --timezone, as in --timezone Europe/Athens",
                listed(periods, 5)
            )));
        }
    };
        let zone = if proposal.needs_utc { "timezone = \"UTC\"  " } else { "# timezone = \"UTC\"" };
        Ok((format!("{zone}              # of timestamps that carry none\n{symbol}"), market))
    }

    /// A path as the pipeline file has to name it, since its paths start at the file.
    fn input(&self, path: &str, location: &Location) -> String {
        let is_here = self
            .output
            .parent()
            .is_none_or(|folder| folder == Path::new("") || folder == Path::new("."));
        match location {
            Location::Local(path) if !is_here => {
                std::path::absolute(path).unwrap_or(path.clone()).display().to_string()
            }
            _ => path.to_owned(),
        }
    }

    fn text(
        &self,
        pipeline: &Pipeline,
        surveys: &[Survey],
        [input, market]: [&str; 2],
    ) -> Result<String> {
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
            return Err(Error::input(format!("{}: no trades were found", listed(&self.paths, 3))));
        };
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
        let paths = self
            .paths
            .iter()
            .zip(&pipeline.inputs)
            .map(|(path, location)| self.input(path, location));
        let paths = toml::Value::from(Vec::from_iter(paths));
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
            "[[fit]]\nmodel = \"leads\"                 # who leads, and at which horizon\n\n[[fit]]\nmodel = \"mla\"                   # a second estimator, which the verdicts also weigh\n# spread = \"side\"               # takes out the bounce, given sides or quotes\n# step = \"auto\"                 # for thin days\n# standard_errors = \"hessian\"\n\n[[fit]]\nmodel = \"risk\"                  # the covariance for a risk system\n\n[[fit]]\nmodel = \"realized\"              # daily measures, and covariances by horizon\n\n# [[fit]]\n# model = \"score_driven\"        # volatilities and correlations through the day"
        };
        let fits = match (has_trades, has_quotes) {
            (false, _) => fits.replace("[[fit]]\nmodel", "[[fit]]\nprice = \"mid\"\nmodel"),
            (_, true) => format!(
                "# The input has quotes: price = \"mid\" in a fit takes their midpoints.\n{fits}"
            ),
            _ => fits.to_owned(),
        };
        Ok(format!(
            "# The first file was understood like this:\n{understood}\n[input]\npaths = {paths}\n{input}\n{bars}\n\
            [market]\n{market}\n\n[clean]\nconditions = \"@EFI\"             # kept when every letter is one of these\nspike_threshold = 6.0           # 0 turns the filter off\n\n\
            [baskets]\n# The most traded of the {} symbols seen. SYMBOL@VENUE is one venue's trades.\nmost_traded = {basket}\n\n{fits}\n\n[output]\npath = \"warehouse/\"\n# extra = [\"grid\", \"prices\"]\n",
            symbols.len()
        ))
    }
}
