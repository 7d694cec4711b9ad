//! A pipeline, as the file and the flags have set it.

use serde::{Deserialize, Serialize};

use super::fit::Fit;
use crate::clean::Rules;
use crate::grid::split_venue;
use crate::span::Span;
use crate::storage::Location;
use crate::trades::market::Market;
use crate::trades::{Reader, Reading, Wanted};

#[derive(Clone, Debug)]
pub struct Pipeline {
    /// The file, for messages.
    pub name: String,
    pub inputs: Vec<Location>,
    pub reading: Reading,
    pub market: Market,
    pub rules: Rules,
    pub baskets: Vec<Basket>,
    pub fits: Vec<Fit>,
    /// Whether the fits are the default ones.
    pub default_fits: bool,
    pub portfolios: Option<Portfolios>,
    /// The two fits of each `[[compare]]`.
    pub comparisons: Vec<[String; 2]>,
    pub errors: Errors,
    pub output: Option<Location>,
    pub extras: Vec<Extra>,
}

#[derive(Clone, Debug)]
pub struct Basket {
    pub name: String,
    /// Sorted; `None` for every symbol that trades that day.
    pub members: Option<Vec<String>>,
    /// Where it is defined, for messages.
    pub place: String,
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
    Prices,
    Weights,
}

impl Basket {
    /// The basket's series on a day that has `present`. A listed member is there even if it
    /// did not trade, so that it is named.
    pub fn series<'a>(&'a self, present: impl Iterator<Item = &'a String> + Clone) -> Vec<&'a str> {
        let Some(members) = &self.members else { return present.map(String::as_str).collect() };
        let mut names = Vec::new();
        for member in members {
            let venue_of = |name: &&String| matches!((split_venue(member), split_venue(name)), ((own, Some("*")), (symbol, Some(_))) if own == symbol);
            let before = names.len();
            names.extend(present.clone().filter(venue_of).map(String::as_str));
            names.extend((names.len() == before).then_some(member.as_str()));
        }
        names.sort_unstable();
        names.dedup();
        names
    }
}

impl Pipeline {
    pub fn wants(&self, extra: Extra) -> bool {
        self.extras.contains(&extra)
    }

    /// Each fit with each of its baskets.
    pub fn fitted(&self) -> impl Iterator<Item = (&Basket, &Fit)> {
        self.baskets.iter().flat_map(|basket| {
            self.fits.iter().filter(|fit| fit.applies_to(basket)).map(move |fit| (basket, fit))
        })
    }

    pub fn wanted(&self) -> Wanted {
        let series =
            self.baskets.iter().filter_map(|basket| basket.members.clone()).flatten().collect();
        Wanted { all: self.baskets.iter().any(|basket| basket.members.is_none()), series }
    }

    pub fn reader(&self) -> Reader<'_> {
        Reader::new(&self.reading, &self.market, &self.rules, self.wanted())
    }
}
