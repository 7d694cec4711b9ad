//! Named series that are fitted together.

use std::collections::{BTreeMap, BTreeSet};

use chrono::NaiveDate;
use leadlag_core::grid::split_venue;
use leadlag_ingest::lists::Spell;

#[derive(Clone, Debug)]
pub struct Basket {
    pub name: String,
    pub members: Members,
    /// Where it is defined, for messages.
    pub origin: String,
}

#[derive(Clone, Debug)]
pub enum Members {
    /// Every symbol that trades that day.
    All,
    /// So many of those: the ones with the most prices that day.
    Busiest(usize),
    /// The same on every day, sorted.
    Listed(Vec<String>),
    Dated(Vec<Spell>),
}

impl Members {
    /// What a list of `*` alone stands for.
    pub const EVERY_SYMBOL: &str = "*";
}

impl Basket {
    /// Its members on a date, or on any, sorted; `None` if any symbol may be one.
    pub fn members_on(&self, date: Option<NaiveDate>) -> Option<Vec<&str>> {
        match &self.members {
            Members::All | Members::Busiest(_) => None,
            Members::Listed(names) => Some(names.iter().map(String::as_str).collect()),
            Members::Dated(spells) => {
                let running = spells.iter().filter(|spell| date.is_none_or(|date| spell.has(date)));
                let names: BTreeSet<&str> = running.map(|spell| spell.symbol.as_str()).collect();
                Some(names.into_iter().collect())
            }
        }
    }

    /// The members that it has on every day.
    pub fn listed(&self) -> &[String] {
        if let Members::Listed(names) = &self.members { names } else { &[] }
    }

    pub fn spells(&self) -> Option<&[Spell]> {
        if let Members::Dated(spells) = &self.members { Some(spells) } else { None }
    }

    /// The number of symbols, in a basket of the busiest.
    pub fn busiest(&self) -> Option<usize> {
        if let Members::Busiest(count) = self.members { Some(count) } else { None }
    }

    /// The most members that it names for one day.
    pub fn most_members(&self) -> usize {
        // Both ends of a spell count, so on one date the starts come before the ends.
        let spells = self.spells().into_iter().flatten();
        let mut changes: Vec<_> = spells
            .flat_map(|spell| [(spell.from, false, &spell.symbol), (spell.to, true, &spell.symbol)])
            .collect();
        changes.sort_unstable_by_key(|&(date, is_end, _)| (date, is_end));
        let mut running: BTreeMap<&String, usize> = BTreeMap::new();
        let mut most = self.busiest().unwrap_or(self.listed().len());
        for (_, is_end, symbol) in changes {
            let count = running.entry(symbol).or_default();
            *count = if is_end { *count - 1 } else { *count + 1 };
            if *count == 0 {
                running.remove(symbol);
            }
            most = most.max(running.len());
        }
        most
    }

    /// Whether a series that the basket has had on some date is in it on this one.
    pub fn still_has(&self, series: &str, date: NaiveDate) -> bool {
        self.spells().is_none_or(|spells| {
            spells.iter().any(|spell| {
                spell.has(date) && (spell.symbol == series || is_venue_of(&spell.symbol, series))
            })
        })
    }

    /// The basket's series on a day that has `present`. A member is there even if it did not
    /// trade, so that it is named. A basket of the busiest gives all that it chooses among.
    pub fn series<'a>(
        &'a self,
        date: NaiveDate,
        present: impl Iterator<Item = &'a String> + Clone,
    ) -> Vec<&'a str> {
        let present = present.map(String::as_str);
        let Some(members) = self.members_on(Some(date)) else {
            // Another basket may have asked for a symbol's venues.
            let all: BTreeSet<&str> = present.collect();
            let is_whole = |name: &&str| !matches!(split_venue(name), (symbol, Some(_)) if all.contains(symbol));
            return all.iter().copied().filter(is_whole).collect();
        };
        let mut names = Vec::new();
        for member in members {
            let before = names.len();
            if member.ends_with("@*") {
                names.extend(present.clone().filter(|name| is_venue_of(member, name)));
            }
            names.extend((names.len() == before).then_some(member));
        }
        names.sort_unstable();
        names.dedup();
        names
    }
}

/// Whether `member` is SYMBOL@*, and `series` one of its venues.
fn is_venue_of(member: &str, series: &str) -> bool {
    matches!(
        (split_venue(member), split_venue(series)),
        ((wanted, Some("*")), (symbol, Some(_))) if wanted == symbol
    )
}
