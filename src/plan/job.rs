//! The units of work on a day, and the settings that each depends on.

use chrono::NaiveDate;
use leadlag_core::clean::rules::Rules;
use leadlag_core::grid::split_venue;
use leadlag_core::models::AnyModel;
use leadlag_ingest::Reading;
use leadlag_warehouse::manifest::{Failure, Origin, Role, Unit};
use serde::Serialize;
use serde_json::{Map, Value, json};

use crate::config::basket::Basket;
use crate::config::fit::{AUTO, FitSettings, Price};
use crate::config::pipeline::{Extra, Pipeline};
use crate::plan::provenance::{AGAINST, Settings, VERSIONS_PER_MODEL, hours};

/// Raise this when cleaning or gridding gives other results.
pub const CLEANING_VERSION: u32 = 2;

/// The keys of `[clean]` that matter only to results that quotes go into.
const QUOTE_KEYS: [&str; 2] = ["max_spread", "quote_conditions"];

/// The name under which a basket's prices are kept for its portfolios. No fit can have it.
pub const PORTFOLIO_PRICES: &str = "";

/// One basket and fit.
#[derive(Clone)]
pub struct Job<'a> {
    pub basket: &'a Basket,
    /// `None` keeps the basket's prices for its portfolios.
    pub fit: Option<&'a FitSettings>,
    pub price: Price,
    pub writes_prices: bool,
    /// Whether a portfolio will want the fit's memory.
    pub remembers: bool,
    settings: Map<String, Value>,
}

/// The keys whose values are not the default's, so that a key added in a later release
/// leaves existing results current.
fn changed_keys(given: &impl Serialize, default: &impl Serialize) -> Map<String, Value> {
    let (Value::Object(mut given), default) = (json!(given), json!(default)) else {
        return Map::new();
    };
    given.retain(|key, value| default.get(key) != Some(value));
    given
}

/// The keys of a fit's model that are not at their defaults.
fn model_keys(fit: &FitSettings) -> Map<String, Value> {
    let default = AnyModel::all().into_iter().find(|model| model.name() == fit.model.name());
    changed_keys(&fit.model, &default)
}

impl Pipeline {
    /// What every result of a day depends on.
    fn shared_settings(&self, date: NaiveDate) -> Map<String, Value> {
        let mut settings = changed_keys(&self.reading, &Reading::default());
        settings.extend(changed_keys(&self.rules, &Rules::default()));
        settings.insert("hours".to_owned(), hours(&self.market, date));
        settings
    }

    pub fn cleaning_origin(&self, date: NaiveDate, inputs: &str) -> Origin {
        let mut settings = self.shared_settings(date);
        let wanted = self.wanted(Some(date));
        let venues = wanted.series.iter().filter(|name| split_venue(name).1.is_some());
        let venues: Vec<_> = venues.filter(|_| wanted.all).collect();
        if !venues.is_empty() {
            settings.insert("venue_series".to_owned(), json!(venues));
        }
        settings.insert("symbols".to_owned(), json!((!wanted.all).then_some(&wanted.series)));
        settings.insert("grid".to_owned(), self.wants(Extra::Grid).into());
        if self.needs_quotes() {
            let mids = wanted.quotes.mids;
            settings.insert(
                "quotes".to_owned(),
                json!((mids, self.grid_price(), self.wants(Extra::QuoteGrid))),
            );
        } else {
            settings.retain(|key, _| !QUOTE_KEYS.contains(&key.as_str()));
        }
        Origin {
            inputs: inputs.to_owned(),
            settings: Value::Object(settings).to_string(),
            version: CLEANING_VERSION,
        }
    }

    pub fn jobs(&self) -> Vec<Job<'_>> {
        let mut jobs = Vec::new();
        for (basket, fit) in self.fitted() {
            let remembers = self
                .portfolios
                .as_ref()
                .is_some_and(|portfolios| portfolios.fits.contains(&fit.name));
            let writes_prices =
                self.wants(Extra::Prices) && fit.model.get().capabilities().has_prices;
            let given = json!({
                "model": fit.model.name(), "step": if fit.is_auto { AUTO.to_owned() } else { fit.step.to_string() }, "window": fit.window, "pairwise": fit.pairwise,
                "min_observations": fit.own_minimum(&self.market), "prices": writes_prices, "portfolios": remembers,
                "price": fit.price, "calibrate": self.calibrates(fit), AGAINST: fit.against,
            });
            let default = json!({
                "step": "1s", "window": null, "pairwise": false, "min_observations": null, "prices": false, "portfolios": false,
                "price": Price::Trade, "calibrate": false, AGAINST: null,
            });
            let mut settings = changed_keys(&given, &default);
            if fit.is_daily() {
                settings.extend(model_keys(fit));
            } else {
                // The day only keeps prices, so the keys of the fit itself do not matter to it.
                settings.remove("min_observations");
            }
            if remembers
                && !jobs
                    .iter()
                    .any(|job: &Job<'_>| job.fit.is_none() && job.basket.name == basket.name)
            {
                let settings = changed_keys(&json!({ "price": fit.price }), &default);
                jobs.push(Job {
                    basket,
                    fit: None,
                    price: fit.price,
                    writes_prices: false,
                    remembers: false,
                    settings,
                });
            }
            jobs.push(Job {
                basket,
                fit: Some(fit),
                price: fit.price,
                writes_prices,
                remembers,
                settings,
            });
        }
        jobs
    }

    /// The settings of a job's fit over all days, which is recorded under `date`.
    pub fn spanning_settings(&self, job: &Job<'_>, date: NaiveDate) -> Settings {
        let origins = self.origins(std::slice::from_ref(job), date, "");
        let mut settings = Settings::shown(&origins[0], &self.market, date);
        if let Some(fit) = job.fit {
            settings.0.extend(model_keys(fit));
            let fewest = fit.own_minimum(&self.market);
            settings.0.extend(fewest.map(|fewest| ("min_observations".to_owned(), fewest.into())));
        }
        settings
    }

    /// What the results of each of `jobs` would be made from.
    pub fn origins(&self, jobs: &[Job<'_>], date: NaiveDate, inputs: &str) -> Vec<Origin> {
        let shared = self.shared_settings(date);
        let origin = |job: &Job<'_>| {
            let mut settings = shared.clone();
            settings.extend(job.settings.clone());
            if job.price == Price::Mid {
                settings.remove("quote_band");
            } else if !self.rules.quote_band && !job.fit.is_some_and(|fit| fit.quote_use().sides) {
                settings.retain(|key, _| !QUOTE_KEYS.contains(&key.as_str()));
            }
            // Only the day's own members, so that a later change leaves it current.
            if let Some(members) = job.basket.members_on(Some(date)) {
                settings.insert("symbols".to_owned(), members.into());
            }
            let settings = Value::Object(settings).to_string();
            let version = CLEANING_VERSION * VERSIONS_PER_MODEL
                + job.fit.map_or(0, |fit| fit.model.get().capabilities().version);
            Origin { inputs: inputs.to_owned(), settings, version }
        };
        jobs.iter().map(origin).collect()
    }
}

impl Job<'_> {
    pub fn name(&self) -> &str {
        self.fit.map_or(PORTFOLIO_PRICES, |fit| &fit.name)
    }

    pub fn role(&self) -> Role {
        if self.fit.is_some_and(FitSettings::is_daily) { Role::Daily } else { Role::Kept }
    }

    pub fn is(&self, unit: &Unit) -> bool {
        unit.role == self.role() && unit.basket == self.basket.name && unit.fit == self.name()
    }

    /// Whether its results take a unit's place. That may have had another model, and so another role.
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
