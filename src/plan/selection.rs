//! Which days a run looks at, and how.

use std::str::FromStr;

use chrono::{Datelike, NaiveDate};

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
}

impl Selection {
    pub fn has(&self, date: NaiveDate) -> bool {
        self.from.is_none_or(|from| date >= from)
            && self.to.is_none_or(|to| date <= to)
            && self.shard.is_none_or(|shard| shard.has(date))
    }
}
