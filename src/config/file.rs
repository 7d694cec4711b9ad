//! Reads the pipeline file, and lets the flags win over it.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::path::Path;

use leadlag_core::clean::rules::Rules;
use leadlag_core::error::{Error, Result};
use leadlag_core::grid::SECOND;
use leadlag_core::models::AnyModel;
use leadlag_core::span::Span;
use leadlag_core::time::market::Market;
use leadlag_ingest::{Reading, actions, lists};
use leadlag_storage::Location;
use serde::Deserialize;

use crate::config::basket::{Basket, Members};
use crate::config::fit::FitSettings;
use crate::config::forecast::ForecastSettings;
use crate::config::pipeline::{Pipeline, Portfolios};
use crate::config::source::{Names, Section, Source, unknown};
use crate::config::{events, market};

/// The most baskets, the most fits, and the most pairs of a basket and a fit. Every day's manifest lists each pair.
const MOST_JOBS: usize = 2000;

/// What the command line sets.
#[derive(Clone, Debug, Default)]
pub struct Overrides {
    pub inputs: Vec<String>,
    pub output: Option<String>,
    pub symbols: Vec<String>,
}

impl Pipeline {
    pub fn load(path: Option<&Path>, overrides: &Overrides) -> Result<Self> {
        let source =
            path.map_or(Ok(Source::new("the command line", String::new())), Source::read)?;
        let name = path.map_or("the command line".to_owned(), |path| path.display().to_string());
        Self::read(&source, name, overrides)
    }

    pub fn read(source: &Source, name: String, overrides: &Overrides) -> Result<Self> {
        let mut root = source.root()?;
        let mut input = root.section("input")?;
        let mut market = root.section("market")?;
        let clean = root.section("clean")?;
        let baskets = root.section("baskets")?;
        let mut fits = root.sections("fit")?;
        let portfolios = root.optional_section("portfolios")?;
        let forecast = root.section("forecast")?;
        let comparisons = root.sections("compare")?;
        let mut summary = root.section("summary")?;
        let mut output = root.section("output")?;
        root.finish()?;
        check_count(&name, fits.len(), "fits")?;
        check_count(&name, baskets.keys(), "baskets")?;

        let locate = |flags: &[String], keys: Option<Names>| -> Result<Vec<Location>> {
            let in_file = keys.map(Names::into_vec).unwrap_or_default();
            let (texts, base) = if flags.is_empty() {
                (&in_file[..], source.folder.as_path())
            } else {
                (flags, Path::new(""))
            };
            texts.iter().map(|text| Location::parse(text, base)).collect()
        };
        let inputs = locate(&overrides.inputs, input.take("paths")?)?;
        let actions =
            input.take::<String>("actions")?.map(|file| actions::read(&source.folder.join(file)));
        let destination =
            locate(overrides.output.as_slice(), output.take("path")?.map(Names::One))?.pop();
        let extras = output.take("extra")?.unwrap_or_default();
        let skipped = output.take("skip")?.unwrap_or_default();
        let errors = summary.take("errors")?.unwrap_or_default();
        let calibrate = summary.take("calibrate")?.unwrap_or(false);
        let events = summary.take::<String>("events")?.map(|file| source.folder.join(file));
        output.finish()?;
        summary.finish()?;

        let (reading, rules): (Reading, Rules) = (input.read_rest()?, clean.read_rest()?);
        check_reading(&input, &reading)?;
        check_rules(&clean, &rules)?;

        let market = market::read(&mut market, &source.folder)?;
        let mut baskets = read_baskets(&baskets, &source.folder)?;
        let default_basket = baskets.is_empty() && overrides.symbols.is_empty();
        if baskets.is_empty() {
            let origin = "basket `all`".to_owned();
            baskets.push(Basket { name: "all".to_owned(), members: Members::All, origin });
        }
        let default_fits = fits.is_empty();
        let mut pipeline = Self {
            fits: read_fits(&mut fits, &market, &baskets, &source.folder)?,
            name,
            inputs,
            reading,
            actions: actions.transpose()?.unwrap_or_default(),
            events: events
                .map(|file| events::read(&file, &market))
                .transpose()?
                .unwrap_or_default(),
            market,
            rules,
            baskets,
            default_basket,
            default_fits,
            portfolios: None,
            forecast: ForecastSettings::read(forecast, &source.folder)?,
            comparisons: Vec::new(),
            errors,
            calibrate,
            output: destination,
            extras,
            skipped,
        };
        if !overrides.symbols.is_empty() {
            let members = members(overrides.symbols.clone())
                .map_err(|problem| Error::usage(format!("--symbols: {problem}")))?;
            pipeline.baskets =
                vec![Basket { name: "all".to_owned(), members, origin: "--symbols".to_owned() }];
            pipeline.fits.iter_mut().for_each(|fit| fit.baskets = None);
        }
        check_count(&pipeline.name, pipeline.fitted().count(), "pairs of a basket and a fit")?;
        for basket in &pipeline.baskets {
            let size = basket.most_members();
            let mut fits = pipeline.fits.iter().filter(|fit| fit.applies_to(basket));
            if let Some(problem) = fits.find_map(|fit| fit.too_large(size)) {
                return Err(Error::usage(format!("{}: {problem}", basket.origin)));
            }
        }
        pipeline.portfolios =
            portfolios.map(|section| pipeline.read_portfolios(section)).transpose()?;
        pipeline.comparisons = comparisons
            .into_iter()
            .map(|section| pipeline.read_comparison(section))
            .collect::<Result<_>>()?;
        Ok(pipeline)
    }

    /// The fits that a section's `fits` key names.
    fn named_fits(&self, section: &Section<'_>, names: &[String]) -> Result<Vec<&FitSettings>> {
        let known: Vec<&str> = self.fits.iter().map(|fit| fit.name.as_str()).collect();
        section.require(
            names.iter().enumerate().all(|(index, name)| !names[..index].contains(name)),
            "fits",
            "a fit is named twice",
        )?;
        let find = |name: &String| {
            self.fits
                .iter()
                .find(|fit| fit.name == *name)
                .ok_or_else(|| section.error("fits", unknown("fit", name, &known)))
        };
        names.iter().map(find).collect()
    }

    fn read_portfolios(&self, mut section: Section<'_>) -> Result<Portfolios> {
        let fits = section.take("fits")?.map(Names::into_vec).unwrap_or_default();
        let rebalance = section.take("rebalance")?.unwrap_or(Span::MINUTE);
        let replications = section.take("replications")?.unwrap_or(1000);
        let seed = section.take("seed")?.unwrap_or(0);
        section.finish()?;
        section.require(
            !fits.is_empty(),
            "fits",
            "[portfolios] needs `fits`, the names of the fits to compare",
        )?;
        section.require(
            rebalance.0 % SECOND == 0
                && rebalance.0 < i64::from(self.market.close - self.market.open) * SECOND,
            "rebalance",
            "`rebalance` must be whole seconds, and shorter than the day",
        )?;
        section.require(
            (100..=1_000_000).contains(&replications),
            "replications",
            "`replications` must be from 100 to 1000000",
        )?;
        let named = self.named_fits(&section, &fits)?;
        section.require(
            named.iter().all(|fit| fit.price == named[0].price),
            "fits",
            "portfolios are compared on one set of prices, so their fits must have the same `price`",
        )?;
        for fit in named {
            section.require(
                fit.model.get().capabilities().forecasts,
                "fits",
                format!("`{}` has no covariance forecast to build a portfolio on", fit.name),
            )?;
            let is_plain = fit.takes_all_at_once()
                && fit.window.is_none()
                && fit.step.0 >= SECOND
                && !fit.is_auto;
            section.require(is_plain, "fits", format!("for a portfolio, `{}` must cover the whole basket and day, at a fixed step of 1s or more", fit.name))?;
        }
        Ok(Portfolios { fits, rebalance, replications, seed })
    }

    fn read_comparison(&self, mut section: Section<'_>) -> Result<[String; 2]> {
        let names = section.take("fits")?.map(Names::into_vec).unwrap_or_default();
        section.finish()?;
        self.named_fits(&section, &names)?;
        names.try_into().map_err(|_| {
            section.error(
                "fits",
                "[[compare]] needs two fits, as in fits = [\"morning\", \"afternoon\"]",
            )
        })
    }
}

fn check_count(file: &str, count: usize, what: &str) -> Result<()> {
    if count <= MOST_JOBS {
        return Ok(());
    }
    Err(Error::usage(format!(
        "{file} has {count} {what}, and the limit is {MOST_JOBS}; share them among several pipelines, or use `pairwise` or `against`"
    )))
}

fn check_reading(input: &Section<'_>, reading: &Reading) -> Result<()> {
    let encoding = reading.encoding.as_ref();
    input.require(
        encoding.is_none_or(|label| encoding_rs::Encoding::for_label(label.as_bytes()).is_some()),
        "encoding",
        "unknown encoding; give a name such as \"windows-1252\" or \"shift_jis\"",
    )?;
    input.require(
        reading.price_scale.is_none_or(|scale| scale > 0.0 && scale.is_finite()),
        "price_scale",
        "`price_scale` must be above 0, as in 0.0001",
    )?;
    input.require(
        reading.header.as_ref().is_none_or(|names| names.len() >= 2),
        "header",
        "`header` must name every column, with \"\" for one to pass over",
    )?;
    input.require(
        reading.trade_kinds.as_ref().is_none_or(|kinds| !kinds.is_empty()),
        "trade_kinds",
        "an empty `trade_kinds` keeps no trade; list the kinds, or leave the key out",
    )
}

fn check_rules(clean: &Section<'_>, rules: &Rules) -> Result<()> {
    clean.require(
        rules.spike_threshold >= 0.0 && rules.spike_threshold.is_finite(),
        "spike_threshold",
        "`spike_threshold` must be 0 or more",
    )?;
    clean.require(
        rules.max_spread == 0.0 || rules.max_spread >= 1.0 && rules.max_spread.is_finite(),
        "max_spread",
        "`max_spread` counts the day's median spreads, so it must be 1 or more, or 0 for no limit",
    )?;
    clean.require(
        rules.venues.as_ref().is_none_or(|venues| !venues.is_empty()),
        "venues",
        "an empty `venues` keeps no trade; leave the key out to keep all",
    )
}

/// Sorted, so that a basket's order cannot change a result.
fn members(names: Vec<String>) -> Result<Members, String> {
    let mut names: Vec<String> = names.iter().map(|name| name.trim().to_owned()).collect();
    names.sort();
    match names.windows(2).find(|pair| pair[0] == pair[1]) {
        Some(pair) => Err(format!("{} is listed twice", pair[0])),
        None if names.first().is_none_or(String::is_empty) => {
            Err("it needs symbols, and none may be empty".to_owned())
        }
        None if names == [Members::EVERY_SYMBOL] => Ok(Members::All),
        None if names.iter().any(|name| name == Members::EVERY_SYMBOL) => {
            Err("\"*\" is every symbol, so it stands alone; leave out the others".to_owned())
        }
        None => Ok(Members::Listed(names)),
    }
}

#[derive(Deserialize)]
#[serde(
    untagged,
    deny_unknown_fields,
    expecting = "expected a list of symbols in quotes, { members = \"FILE.csv\" }, or { busiest = 500 }"
)]
enum Listing {
    Names(Names),
    File { members: String },
    Busiest { busiest: NonZeroUsize },
}

fn read_baskets(section: &Section<'_>, folder: &Path) -> Result<Vec<Basket>> {
    let listed: BTreeMap<String, Listing> = section.read_rest()?;
    let basket = |(name, listing): (String, Listing)| {
        let origin = section.error(&name, format!("basket `{name}`")).to_string();
        section.require(
            !name.is_empty() && !name.contains('/'),
            &name,
            "a basket's name cannot be empty or hold a slash",
        )?;
        let members = match listing {
            Listing::Names(names) => members(names.into_vec())
                .map_err(|problem| Error::usage(format!("{origin}: {problem}")))?,
            Listing::File { members } => Members::Dated(lists::spells(&folder.join(members))?),
            Listing::Busiest { busiest } => Members::Busiest(busiest.get()),
        };
        Ok(Basket { name, members, origin })
    };
    listed.into_iter().map(basket).collect()
}

fn read_fits(
    sections: &mut [Section<'_>],
    market: &Market,
    baskets: &[Basket],
    folder: &Path,
) -> Result<Vec<FitSettings>> {
    if sections.is_empty() {
        return Ok(vec![
            FitSettings::new(AnyModel::Mla(Default::default())),
            FitSettings::new(AnyModel::LocalLevel(Default::default())),
            FitSettings::new(AnyModel::Leads(Default::default())),
            FitSettings::new(AnyModel::Risk(Default::default())),
        ]);
    }
    let mut fits: Vec<FitSettings> = Vec::new();
    for section in sections {
        let mut fit = FitSettings::read(section, market, baskets)?;
        let names = |fit: &FitSettings| {
            [Some(fit.name.clone()), fit.spanning_name()].into_iter().flatten().collect::<Vec<_>>()
        };
        let own = names(&fit);
        let is_taken = fits.iter().any(|other| {
            names(other).iter().any(|name| own.contains(name))
                && baskets.iter().any(|basket| fit.applies_to(basket) && other.applies_to(basket))
        });
        section.require(
            !is_taken,
            "name",
            format!("two fits are called `{}`; give this one its own `name`", fit.name),
        )?;
        if let AnyModel::ThinTrading(model) = &mut fit.model {
            model.events = model.events.take().map(|path| folder.join(path).display().to_string());
        }
        fits.push(fit);
    }
    Ok(fits)
}
