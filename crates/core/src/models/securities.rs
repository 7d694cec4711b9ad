//! Which series are prices of one security.

use std::collections::BTreeMap;

use leadlag_numerics::statistics::{mean, variance};
use serde::{Deserialize, Serialize};

use super::model::{BadKey, require};
use crate::grid::{Grid, Series, split_venue};

/// The `same_security` key. A group without a name takes its first ticker's.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(
    untagged,
    expecting = "groups of tickers, such as [[\"SPY\", \"ES\"]] or { sp500 = [\"SPY\", \"ES\"] }"
)]
#[non_exhaustive]
pub enum SameSecurity {
    /// Several groups of tickers.
    Groups(Vec<Vec<String>>),
    /// One group of tickers.
    One(Vec<String>),
    /// Groups of tickers, by name.
    Named(BTreeMap<String, Vec<String>>),
}

impl Default for SameSecurity {
    fn default() -> Self {
        Self::Groups(Vec::new())
    }
}

/// A security's name and its series in the grid.
pub struct Security {
    pub name: String,
    pub series: Vec<usize>,
}

impl SameSecurity {
    /// Each group's name and tickers.
    #[doc(hidden)]
    pub fn groups(&self) -> Vec<(&str, &[String])> {
        fn unnamed(tickers: &[String]) -> Option<(&str, &[String])> {
            Some((tickers.first()?, tickers))
        }
        match self {
            Self::Groups(groups) => groups.iter().filter_map(|group| unnamed(group)).collect(),
            Self::One(group) => unnamed(group).into_iter().collect(),
            Self::Named(groups) => {
                groups.iter().map(|(name, group)| (name.as_str(), &group[..])).collect()
            }
        }
    }

    #[doc(hidden)]
    pub fn check(&self) -> Result<(), BadKey> {
        let mut tickers: Vec<&String> =
            self.groups().into_iter().flat_map(|group| group.1).collect();
        tickers.sort();
        require(
            tickers.windows(2).all(|pair| pair[0] != pair[1]),
            "same_security",
            "groups that name each ticker once",
        )
    }

    /// The grid's securities: a symbol's venues belong together, and so do grouped tickers.
    #[doc(hidden)]
    pub fn securities(&self, grid: &Grid) -> Vec<Security> {
        let groups = self.groups();
        let mut securities: Vec<Security> = Vec::new();
        for (index, series) in grid.series.iter().enumerate() {
            let symbol = split_venue(&series.name).0;
            let group = groups.iter().find(|group| {
                group.1.iter().any(|ticker| ticker == symbol || *ticker == series.name)
            });
            let name = group.map_or(symbol, |group| group.0);
            match securities.iter_mut().find(|security| security.name == name) {
                Some(security) => security.series.push(index),
                None => securities.push(Security { name: name.to_owned(), series: vec![index] }),
            }
        }
        securities
    }
}

impl Security {
    /// The series with the most prices.
    pub fn busiest(&self, grid: &Grid) -> usize {
        self.series
            .iter()
            .copied()
            .max_by_key(|&series| grid.series[series].cells.len())
            .unwrap_or(0)
    }

    /// A warning if the log price gap between a series and the busiest one does not look stationary.
    pub fn drift(&self, grid: &Grid) -> Option<String> {
        let busiest = &grid.series[self.busiest(grid)];
        let mut both = self.series.iter().map(|&series| (&grid.series[series], busiest));
        both.find_map(|(first, second)| {
            let range = gap_range(first, second, grid.cells)? * 1e4;
            Some(format!(
                "{} and {} drift apart by {range:.0} basis points, so they may not be one security",
                first.name, second.name
            ))
        })
    }
}

/// How far the mean gap moves between tenths of the day, if that is many typical returns.
fn gap_range(sparse: &Series, busy: &Series, cells: usize) -> Option<f64> {
    let latest = busy.previous_tick(cells);
    let gaps = sparse.observed().map(|(cell, price)| price - latest[cell as usize]);
    let gaps: Vec<f64> = gaps.filter(|gap| gap.is_finite()).collect();
    let means = gaps.chunks_exact((gaps.len() / 10).max(5)).map(mean);
    let range = means.clone().reduce(f64::max)? - means.reduce(f64::min)?;
    let changes: Vec<f64> = gaps.windows(2).map(|pair| pair[1] - pair[0]).collect();
    (range > 3.0 * variance(&changes).sqrt()).then_some(range)
}
