//! What one stored day tells a forecaster.

use std::collections::{HashMap, HashSet};

use leadlag_core::error::Result;
use leadlag_core::forecast::Timing;
use leadlag_core::grid::SECOND;
use leadlag_core::time::market::Market;
use leadlag_warehouse::manifest::Manifest;
use leadlag_warehouse::tables::{self, DayFlagRow, ReturnRow};

use crate::plan::stage::Inputs;

/// How many days ahead the next session is looked for.
const LONGEST_CLOSURE: usize = 31;

pub fn timing(market: &Market, day: &Manifest) -> Timing {
    let usual = f64::from(market.close - market.open);
    let share = |open: i64, close: i64| ((close - open) / SECOND) as f64 / usual;
    let mut later = (1..).zip(day.date.iter_days().skip(1).take(LONGEST_CLOSURE));
    let next = later.find_map(|(nights, date)| {
        market.session(date).map(|session| (nights, share(session.open, session.close)))
    });
    let (nights, next_length) = next.unwrap_or((1, 1.0));
    Timing {
        length: day.session.map_or(1.0, |(open, close)| share(open, close)),
        next_length,
        nights,
        closed_share: (1.0 - usual / 86_400.0).max(0.0),
    }
}

/// A day's returns, without those that its flags put in doubt.
pub struct Returns {
    /// Each symbol's close-to-close and overnight return.
    by_symbol: HashMap<String, (f64, f64)>,
    /// Each basket with a flagged symbol, or with `None` if it is flagged as a whole.
    flagged: HashSet<(String, Option<String>)>,
}

impl Returns {
    pub fn read(inputs: &Inputs<'_>) -> Result<Self> {
        let returns = inputs.latest(&tables::RETURNS)?.read()?;
        let flags = inputs.latest(&tables::DAY_FLAGS)?.read()?;
        let by_symbol = ReturnRow::read(&returns)?
            .map(|row| (row.symbol.to_owned(), (row.close_to_close, row.overnight)))
            .collect();
        let flagged = DayFlagRow::read(&flags)?
            .map(|row| (row.basket.to_owned(), row.symbol.map(str::to_owned)))
            .collect();
        Ok(Self { by_symbol, flagged })
    }

    /// Whether a basket's symbol is flagged, or with `None` the whole basket.
    pub fn is_flagged(&self, basket: &str, symbol: Option<&str>) -> bool {
        self.flagged.contains(&(basket.to_owned(), symbol.map(str::to_owned)))
    }

    /// A symbol's close-to-close and overnight return; NaN if it has none to trust.
    pub fn of(&self, basket: &str, symbol: &str) -> (f64, f64) {
        let is_sound = !self.is_flagged(basket, None) && !self.is_flagged(basket, Some(symbol));
        self.by_symbol.get(symbol).copied().filter(|_| is_sound).unwrap_or((f64::NAN, f64::NAN))
    }
}
