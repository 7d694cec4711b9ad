//! Each row's symbol, under the name that the baskets know it by.

use std::collections::HashMap;

use foldhash::fast::FixedState;
use leadlag_core::time::zone::date_of;

use super::decode::{Decoder, Identity};
use crate::aliases::Alias;
use crate::format::columns::{RawBatch, coded, memoised};
use crate::limits::MOST_SYMBOLS;
use crate::parse;
use crate::reading::Reader;
use crate::vendor::role::Role;

impl Decoder<'_> {
    /// Each row's symbol, under the alias that it has at the row's time.
    pub(super) fn identities(
        &self,
        batch: &RawBatch,
        times: &[Option<i64>],
    ) -> Result<Vec<Identity>, String> {
        let Reader { wanted, symbols, reading, market, .. } = self.reader;
        let layout = self.mapping.layout;
        let called = |name: &str, identity: Identity| {
            let wanted = wanted.whole(name) || wanted.by_venue(name);
            let symbol = if wanted { symbols.number(name) } else { u32::MAX };
            Identity { symbol, wanted, is_dated: false, ..identity }
        };
        let work_out = |text: &str| {
            let Some((name, venue)) = self.reader.symbol(layout, text) else {
                // Its rows are wanted, so that they are counted as unreadable.
                return Identity { wanted: true, ..Identity::default() };
            };
            let identity = Identity {
                venue: self.reader.venue(venue),
                has_sale_conditions: layout.has_sale_conditions(text),
                ..Identity::default()
            };
            match reading.aliases.get(&name) {
                None => called(&name, identity),
                Some(Alias::Always(name)) => called(name, identity),
                Some(_) => Identity { symbol: symbols.number(&name), is_dated: true, ..identity },
            }
        };
        let mut known = self.known.borrow_mut();
        if known.len() > MOST_SYMBOLS {
            known.clear();
        }
        let mut identities = self.map_symbols(batch, |text| {
            known
                .get(text)
                .copied()
                .unwrap_or_else(|| *known.entry(text.to_owned()).or_insert(work_out(text)))
        })?;
        if reading.aliases.values().any(|alias| matches!(alias, Alias::Dated(_))) {
            let mut days = market.days();
            let mut by_day = HashMap::with_hasher(FixedState::default());
            for (identity, time) in identities.iter_mut().zip(times).filter(|row| row.0.is_dated) {
                let day = days.of(time.or(self.last_time).unwrap_or(0));
                let named = *by_day.entry((identity.symbol, day)).or_insert_with(|| {
                    let own = symbols.name(identity.symbol);
                    called(reading.aliases[&own].on(date_of(day)).unwrap_or(&own), *identity)
                });
                (identity.symbol, identity.wanted) = (named.symbol, named.wanted);
            }
        }
        Ok(identities)
    }

    /// What `identify` makes of each row's symbol, with its share class.
    pub fn map_symbols<T: Copy>(
        &self,
        batch: &RawBatch,
        mut identify: impl FnMut(&str) -> T,
    ) -> Result<Vec<T>, String> {
        if batch.column(Role::Suffix).is_none() {
            return Ok(self
                .column(batch, Role::Symbol, |column| coded(column, identify))?
                .unwrap_or_default());
        }
        // Each row's root and class, as indices in `texts`.
        let mut texts = Vec::new();
        let mut indices = |role| {
            let index = |text: &str| {
                texts.push(text.to_owned());
                texts.len() - 1
            };
            self.column(batch, role, |column| coded(column, index)).map(Option::unwrap_or_default)
        };
        let [roots, classes] = [indices(Role::Symbol)?, indices(Role::Suffix)?];
        Ok(memoised(roots.into_iter().zip(classes), |(root, class)| {
            match [&texts[root], &texts[class]] {
                [root, class] if parse::is_blank(class) => identify(root),
                [root, class] => identify(&format!("{root}.{class}")),
            }
        }))
    }
}
