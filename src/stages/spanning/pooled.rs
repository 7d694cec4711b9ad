//! `de_jong_nijman` over all days.

use std::cell::RefCell;
use std::collections::BTreeSet;

use leadlag_core::error::Result;
use leadlag_core::grid::{Grid, Series};
use leadlag_core::models::estimates::{FitError, elements};
use leadlag_core::models::{DeJongNijman, Estimates};

use super::history::History;

impl History<'_> {
    /// One regression over the days' returns; none spans a night.
    pub fn pooled(&self, model: &DeJongNijman) -> Result<Result<Estimates, FitError>> {
        let step = self.fit.step.0;
        let mut symbols = BTreeSet::new();
        let mut cells = 0;
        let window = |date, session| self.fit.window_in(&self.pipeline.market, date, session);
        let cells_of = |date, session| {
            let window = window(date, session);
            ((window.end - window.start) / step) as usize
        };
        self.each_day(&mut |date, session, trades| {
            symbols.extend(trades.keys().map(|symbol| (*symbol).to_owned()));
            cells = cells.max(cells_of(date, session));
        })?;
        if symbols.is_empty() {
            return Ok(Err(FitError::Skipped("no trades".to_owned())));
        }
        let layout = Grid {
            step,
            cells,
            series: symbols.iter().map(|symbol| Series::new(symbol, [])).collect(),
        };
        let failure = RefCell::new(Ok(()));
        let days = |visit: &mut dyn FnMut(&Grid)| {
            let read = self.each_day(&mut |date, session, trades| {
                let series = |symbol: &String| {
                    Series::from_trades(
                        symbol,
                        trades.get(symbol.as_str()).map_or(&[], Vec::as_slice),
                        window(date, session),
                        step,
                    )
                };
                let series = symbols.iter().map(series).collect();
                visit(&Grid { step, cells: cells_of(date, session), series });
            });
            failure.replace_with(|earlier| earlier.clone().and(read)).ok();
        };
        let estimates = model.estimate(
            &layout,
            &days,
            &elements(symbols.len()).filter(|(a, b)| a <= b).collect::<Vec<_>>(),
        );
        failure.into_inner().map(|()| Ok(estimates))
    }
}
