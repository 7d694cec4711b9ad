//! The jobs of the daily stage, and the key of each.

use std::collections::BTreeSet;

use chrono::NaiveDate;
use leadlag_core::clean::rules::Rules;
use leadlag_core::grid::{SECOND, split_venue};
use leadlag_core::models::AnyModel;
use leadlag_core::time::calendar::Calendar;
use leadlag_core::time::market::Market;
use leadlag_ingest::Reading;
use leadlag_warehouse::manifest::{
    Failure, Hours, Input, Key, Options, Output, Role, Settings, Step, Unit, Version,
};

use crate::config::basket::{Basket, Members};
use crate::config::fit::{FitSettings, Price};
use crate::config::pipeline::{Extra, Pipeline, Skippable};

/// Raise this when cleaning, flagging or gridding gives other results.
pub const CLEANING_VERSION: u32 = 4;

/// The keys of `[clean]` that matter only to results that quotes go into.
const QUOTE_KEYS: [&str; 2] = ["max_spread", "quote_conditions"];

/// The name under which a key's `reading` records the kind of calendar, unless that is XNYS.
pub const CALENDAR: &str = "calendar";

/// The `fit` column of the prices that are kept for portfolios. No fit can have this name.
pub const PORTFOLIO_PRICES: &str = "";

/// One basket and fit.
#[derive(Clone)]
pub struct Job<'a> {
    pub basket: &'a Basket,
    /// `None` keeps the basket's prices for its portfolios.
    pub fit: Option<&'a FitSettings>,
    pub price: Price,
    pub writes_prices: bool,
    /// Whether a portfolio will need the fit's forecast state.
    pub keeps_forecast_state: bool,
    /// The part of its key that is the same on every day.
    key: Key,
}

pub fn hours(market: &Market, date: NaiveDate) -> Hours {
    let session = market.session(date);
    let seconds = |instants: [i64; 2]| instants.map(|instant| instant / SECOND);
    let breaks =
        session.iter().flat_map(|session| session.breaks()).copied().map(seconds).collect();
    Hours(market.zone, session.map(|session| seconds([session.open, session.close])), breaks)
}

/// The keys of a model that are not at their defaults.
pub fn model_options(model: &AnyModel) -> Options {
    let default = AnyModel::all().into_iter().find(|other| other.name() == model.name());
    Options::changed(model, &default)
}

fn outputs<const N: usize>(wanted: [(Output, bool); N]) -> BTreeSet<Output> {
    wanted.into_iter().filter_map(|(output, is_wanted)| is_wanted.then_some(output)).collect()
}

impl Pipeline {
    /// Whether a date's session may have a lunch break that its hours do not list.
    pub fn may_have_lunch(&self, date: NaiveDate) -> bool {
        !matches!(self.market.calendar, Calendar::Nyse)
            && self.market.session(date).is_some_and(|session| session.breaks().is_empty())
    }

    /// The keys of `[input]` that bear on some series on a date, or on every symbol.
    fn reading_options(&self, date: NaiveDate, series: Option<Vec<&str>>) -> Options {
        let mut reading = self.reading.clone();
        if !reading.aliases.is_empty() {
            let series = series.unwrap_or(vec![Members::EVERY_SYMBOL]);
            reading.aliases = self.reading.aliases_of(&series, date);
        }
        let mut options = Options::changed(&reading, &Reading::default());
        // The calendar decides whether a pause at midday is flagged. Like the keys of `[input]`, it does not change what an estimate means.
        if self.may_have_lunch(date) {
            options.insert(CALENDAR, "may have a lunch break");
        }
        options
    }

    fn cleaning_options(&self, uses_quotes: bool) -> Options {
        let mut options = Options::changed(&self.rules, &Rules::default());
        options.0.retain(|key, _| uses_quotes || !QUOTE_KEYS.contains(&key.as_str()));
        options
    }

    /// The key of the tables that describe a day's prices.
    pub fn prices_key(&self, date: NaiveDate, input: &Input) -> Key {
        let wanted = self.wanted(Some(date));
        let series = || wanted.series.iter().map(String::as_str);
        let mut options = self.cleaning_options(self.needs_quotes());
        let venues: Vec<_> = series().filter(|name| split_venue(name).1.is_some()).collect();
        if wanted.all && !venues.is_empty() {
            options.insert("venue_series", venues);
        }
        if self.needs_quotes() {
            options.insert("quotes", (wanted.quotes.mids, self.grid_price()));
        }
        Key {
            version: Version { cleaning: CLEANING_VERSION, method: 0 },
            settings: Settings {
                hours: Some(hours(&self.market, date)),
                symbols: (!wanted.all).then(|| series().map(str::to_owned).collect()),
                options,
                ..Settings::default()
            },
            reading: self.reading_options(date, (!wanted.all).then(|| series().collect())),
            outputs: outputs([
                (Output::Grid, self.wants(Extra::Grid)),
                (Output::QuoteGrid, self.needs_quotes() && self.wants(Extra::QuoteGrid)),
            ]),
            input: input.clone(),
        }
    }

    /// The part of the key that a job's kind of price decides.
    fn price_key(&self, price: Price, uses_sides: bool) -> Key {
        let mut key = Key::default();
        key.version.cleaning = CLEANING_VERSION;
        let options = &mut key.settings.options;
        *options =
            self.cleaning_options(price == Price::Mid || uses_sides || self.rules.quote_band);
        if price == Price::Mid {
            options.0.remove("quote_band");
            options.insert("price", price);
        }
        key
    }

    fn job<'a>(&self, basket: &'a Basket, fit: &'a FitSettings) -> Job<'a> {
        let capabilities = fit.model.get().capabilities();
        let keeps_forecast_state =
            self.portfolios.as_ref().is_some_and(|portfolios| portfolios.fits.contains(&fit.name));
        let writes_prices = self.wants(Extra::Prices) && capabilities.has_prices;
        let mut key = self.price_key(fit.price, fit.quote_use().sides);
        key.outputs = outputs([
            (Output::Prices, writes_prices),
            (Output::Portfolios, keeps_forecast_state),
            (Output::Calibrate, self.calibrates(fit)),
            (Output::SkipCovariances, self.skips(Skippable::Covariances)),
        ]);
        let settings = &mut key.settings;
        settings.model = Some(fit.model.name().to_owned());
        settings.step = Some(if fit.is_auto { Step::Auto } else { Step::Fixed(fit.step) });
        settings.window = fit.window;
        settings.against.clone_from(&fit.against);
        if fit.prefers_mids {
            settings.options.insert("prefers_mids", true);
        }
        if fit.pairwise {
            settings.options.insert("pairwise", true);
        }
        // A day that only keeps prices does not depend on the estimator.
        if fit.is_daily() {
            settings.options.0.extend(self.estimator_options(fit).0);
            key.version.method = capabilities.version;
        }
        Job { basket, fit: Some(fit), price: fit.price, writes_prices, keeps_forecast_state, key }
    }

    /// The keys of a fit that bear on its estimates and not on its prices.
    pub fn estimator_options(&self, fit: &FitSettings) -> Options {
        let mut options = model_options(&fit.model);
        if let Some(fewest) = fit.own_minimum() {
            options.insert("min_observations", fewest);
        }
        options
    }

    pub fn jobs(&self) -> Vec<Job<'_>> {
        let mut jobs = Vec::new();
        let mut with_portfolios = BTreeSet::new();
        for (basket, fit) in self.fitted() {
            let job = self.job(basket, fit);
            if job.keeps_forecast_state && with_portfolios.insert(&basket.name) {
                let key = self.price_key(fit.price, false);
                jobs.push(Job {
                    fit: None,
                    writes_prices: false,
                    keeps_forecast_state: false,
                    key,
                    ..job
                });
            }
            jobs.push(job);
        }
        jobs
    }

    /// The key that a job's result for a day should have.
    pub fn key(&self, job: &Job<'_>, date: NaiveDate, input: &Input) -> Key {
        // Only the day's own members count, so that a later change leaves the day current.
        let members = job.basket.members_on(Some(date));
        let mut key = job.key.clone();
        key.settings.hours = Some(hours(&self.market, date));
        key.settings.symbols =
            members.as_ref().map(|members| members.iter().copied().map(str::to_owned).collect());
        if let Some(count) = job.basket.busiest() {
            key.settings.options.insert("busiest", count);
        }
        let reference = job.fit.and_then(FitSettings::reference);
        key.reading = self.reading_options(
            date,
            members.map(|members| members.into_iter().chain(reference).collect()),
        );
        key.input = input.clone();
        key
    }
}

impl Job<'_> {
    pub fn name(&self) -> &str {
        self.fit.map_or(PORTFOLIO_PRICES, |fit| &fit.name)
    }

    pub fn role(&self) -> Role {
        match self.fit {
            Some(fit) if fit.is_daily() => Role::Daily,
            Some(_) => Role::Kept,
            None => Role::PortfolioPrices,
        }
    }

    pub fn is(&self, unit: &Unit) -> bool {
        unit.role == self.role() && self.supersedes(unit)
    }

    /// Whether its result replaces a unit. That may have had another model, and so another role.
    pub fn supersedes(&self, unit: &Unit) -> bool {
        unit.role != Role::Spanning && unit.basket == self.basket.name && unit.fit == self.name()
    }

    pub fn failed_in(&self, failure: &Failure) -> bool {
        failure.basket == self.basket.name && failure.fit == self.name()
    }

    pub fn label(&self) -> String {
        format!("{}/{}", self.basket.name, self.fit.map_or("portfolios", |fit| &fit.name))
    }
}

/// Whether a unit's fit has left the pipeline file.
pub fn is_orphan(unit: &Unit, jobs: &[Job<'_>]) -> bool {
    let spans = |job: &Job<'_>| {
        job.basket.name == unit.basket
            && job.fit.and_then(|fit| fit.spanning_name()).as_ref() == Some(&unit.fit)
    };
    !jobs.iter().any(|job| if unit.role == Role::Spanning { spans(job) } else { job.is(unit) })
}
