//! Which days a run looks at, and how.

use std::str::FromStr;

use chrono::{Datelike, NaiveDate};
use leadlag_warehouse::manifest::Unit;

/// One of N fixed shares of the days, parsed from `"I/N"`.
#[derive(Clone, Copy, Debug)]
pub struct Shard {
    /// From 1.
    index: u32,
    count: u32,
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let shard = text.split_once('/').and_then(|(index, count)| {
            Some(Self { index: index.parse().ok()?, count: count.parse().ok()? })
        });
        shard
            .filter(|shard| (1..=shard.count).contains(&shard.index))
            .ok_or("give I/N, with I from 1 to N")
    }
}

impl Shard {
    /// The share depends on the date alone. Weekdays are counted, so seven shards get equal shares.
    fn has(self, date: NaiveDate) -> bool {
        let days = date.num_days_from_ce().unsigned_abs() - 1;
        (days / 7 * 5 + days % 7) % self.count + 1 == self.index
    }
}

#[derive(Clone, Debug, Default)]
pub struct Selection {
    pub from: Option<NaiveDate>,
    pub to: Option<NaiveDate>,
    pub shard: Option<Shard>,
    pub force: bool,
    pub prune: bool,
    pub dry_run: bool,
    /// Files and dates whose failures an operator accepts.
    pub acknowledge: Vec<String>,
    /// Dates, ranges of dates, baskets and fits whose results may be lost.
    pub allow_loss: Vec<String>,
}

impl Selection {
    /// Whether the operator has named a date, alone or as FIRST..LAST.
    pub fn may_lose_date(&self, date: NaiveDate) -> bool {
        self.allow_loss.iter().any(|word| {
            let (first, last) = word.split_once("..").unwrap_or((word, word));
            first.parse::<NaiveDate>().is_ok_and(|first| date >= first)
                && last.parse::<NaiveDate>().is_ok_and(|last| date <= last)
        })
    }

    /// Whether the operator has named a result, by its date, its basket or its basket and fit.
    pub fn may_lose(&self, date: NaiveDate, unit: &Unit) -> bool {
        self.may_lose_date(date)
            || self.allow_loss.iter().any(|word| *word == unit.basket || *word == unit.label())
    }

    pub fn has(&self, date: NaiveDate) -> bool {
        self.from.is_none_or(|from| date >= from)
            && self.to.is_none_or(|to| date <= to)
            && self.shard.is_none_or(|shard| shard.has(date))
    }
}
