//! A grid from trades in memory, cleaned as the engine cleans them.

use std::ops::Range;

use crate::clean::Screened;
use crate::clean::rules::Rules;
use crate::error::{Error, Result};
use crate::grid::{Grid, SECOND, Series, Trade, check_prices};
use crate::span::Span;

impl Grid {
    /// A grid from each symbol's trades, as (nanoseconds, price) in any order.
    ///
    /// Trades outside `hours` are dropped, and so are spikes. A cell of a second or less takes
    /// its trades' median, and a longer one its last one-second median.
    ///
    /// ```
    /// # use leadlag_core as leadlag;
    /// let second = 1_000_000_000;
    /// let trades = [(0, 10.0), (1, 12.0), (3 * second, 11.5)];
    /// let grid = leadlag::Grid::from_trades(0..60 * second, "1s".parse()?, [("A", &trades[..])])?;
    /// let (_, rows, log_prices) = grid.log_prices().next().unwrap();
    /// assert_eq!((rows, log_prices[0]), (&[0, 3][..], 11f64.ln()));
    /// # Ok::<(), leadlag::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If a price is not positive and finite, `hours` is not from one step to two days long, or
    /// `step` is not whole seconds and does not divide a second.
    pub fn from_trades<'a>(
        hours: Range<i64>,
        step: Span,
        symbols: impl IntoIterator<Item = (&'a str, &'a [(i64, f64)])>,
    ) -> Result<Self> {
        let length = hours.end.saturating_sub(hours.start);
        if step.0 % SECOND != 0 && SECOND % step.0 != 0 {
            let problem = "`step` must be whole seconds or divide a second".to_owned();
            return Err(Error::BadOption { key: "step", problem });
        } else if !(step.0..=2 * 86_400 * SECOND).contains(&length) {
            let problem =
                "`hours` must be in nanoseconds, and from one step to two days long".to_owned();
            return Err(Error::BadOption { key: "hours", problem });
        }
        let series = |(name, trades): (&str, &[(i64, f64)])| {
            check_prices(name, trades.iter().map(|(_, price)| Some(*price)))?;
            let inside = trades.iter().filter(|(time, _)| hours.contains(time));
            let trades =
                inside.map(|&(time, price)| Trade::new(time - hours.start, price, 0)).collect();
            let kept = Screened { trades, ..Screened::default() }
                .clean(Rules::default().spike_threshold)
                .trades;
            Ok(Series::from_trades(name, &kept, 0..length, step.0).with_ticks(&kept, 0..length))
        };
        let series = symbols.into_iter().map(series).collect::<Result<_>>()?;
        Ok(Self { step: step.0, cells: (length / step.0) as usize, series })
    }
}
