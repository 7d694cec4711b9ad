//! A pipeline, as the file and the flags have set it.

use chrono::NaiveDate;
use leadlag_core::clean::rules::Rules;
use leadlag_core::span::Span;
use leadlag_core::time::market::Market;
use leadlag_ingest::actions::Actions;
use leadlag_ingest::{QuoteUse, Reader, Reading, Wanted};
use leadlag_storage::Location;
use serde::{Deserialize, Serialize};

use crate::config::basket::Basket;
use crate::config::events::Event;
use crate::config::fit::{FitSettings, Price};
use crate::config::forecast::ForecastSettings;

#[derive(Clone, Debug)]
pub struct Pipeline {
    /// The file, for messages.
    pub name: String,
    pub inputs: Vec<Location>,
    pub reading: Reading,
    pub actions: Actions,
    pub market: Market,
    pub rules: Rules,
    pub baskets: Vec<Basket>,
    pub fits: Vec<FitSettings>,
    /// Whether no basket was given, so that it is all of the input.
    pub default_basket: bool,
    /// Whether the fits are the default ones.
    pub default_fits: bool,
    pub portfolios: Option<Portfolios>,
    pub forecast: ForecastSettings,
    /// The two fits of each `[[compare]]`.
    pub comparisons: Vec<[String; 2]>,
    pub errors: Errors,
    pub events: Vec<Event>,
    /// Whether the tests of F allow for its bias.
    pub calibrate: bool,
    pub output: Option<Location>,
    pub extras: Vec<Extra>,
    pub skipped: Vec<Skippable>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Portfolios {
    pub fits: Vec<String>,
    pub rebalance: Span,
    pub replications: usize,
    pub seed: u64,
}

/// How the mean across days gets its standard error.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Errors {
    #[default]
    #[serde(alias = "iid")]
    Independent,
    NeweyWest,
}

/// A large table that is written only when asked for.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Extra {
    Grid,
    QuoteGrid,
    Prices,
    Weights,
}

/// A large table that is written unless `skip` names it.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Skippable {
    /// With it go the tables that stand for it in factor form.
    Covariances,
}

impl Pipeline {
    pub fn skips(&self, table: Skippable) -> bool {
        self.skipped.contains(&table)
    }

    pub fn wants(&self, extra: Extra) -> bool {
        self.extras.contains(&extra)
    }

    /// Each fit with each of its baskets.
    pub fn fitted(&self) -> impl Iterator<Item = (&Basket, &FitSettings)> {
        self.baskets.iter().flat_map(|basket| {
            self.fits.iter().filter(|fit| fit.applies_to(basket)).map(move |fit| (basket, fit))
        })
    }

    /// The series that some basket has on a date, or on any.
    pub fn wanted(&self, date: Option<NaiveDate>) -> Wanted {
        let members: Vec<_> = self.baskets.iter().map(|basket| basket.members_on(date)).collect();
        let all = members.contains(&None);
        let series = members
            .into_iter()
            .flatten()
            .flatten()
            .chain(self.references())
            .map(str::to_owned)
            .collect();
        Wanted { all, series, quotes: self.quote_use() }
    }

    /// The series that fits are made `against`.
    pub fn references(&self) -> impl Iterator<Item = &str> {
        self.fits.iter().filter_map(FitSettings::reference)
    }

    pub fn quote_use(&self) -> QuoteUse {
        let any = |of: fn(QuoteUse) -> bool| self.fitted().any(|(_, fit)| of(fit.quote_use()));
        QuoteUse {
            mids: any(|x| x.mids),
            ticks: any(|x| x.ticks),
            sides: any(|x| x.sides),
            are_optional: !any(|x| !x.are_optional),
        }
    }

    /// Whether a fit has to measure its bias.
    pub fn calibrates(&self, fit: &FitSettings) -> bool {
        // F is per step, so with "auto" it is not tested.
        self.calibrate && !fit.is_auto && fit.model.get().capabilities().calibrates
    }

    pub fn needs_quotes(&self) -> bool {
        let QuoteUse { mids, sides, .. } = self.quote_use();
        self.rules.quote_band || mids || sides
    }

    /// What the table `grid` holds: the prices that the fits take, or trades if they differ.
    pub fn grid_price(&self) -> Price {
        if self.fits.iter().all(|fit| fit.price == Price::Mid) { Price::Mid } else { Price::Trade }
    }

    pub fn reader(&self) -> Reader<'_> {
        Reader::new(&self.reading, &self.market, &self.rules, self.wanted(None))
    }
}
