//! A model meets one grid: the series that it cannot use are taken out, and the rest are fitted.

use leadlag_core::grid::{Grid, SECOND, Series};
use leadlag_core::guard::guarded;
use leadlag_core::models::against::{self, INDEX, Indices};
use leadlag_core::models::estimates::FitError;
use leadlag_core::models::model::screen;
use leadlag_core::models::{Estimates, Request};
use leadlag_core::time::zone::day_number;
use leadlag_numerics::checkpoint::checkpoint;

use crate::config::basket::Basket;
use crate::config::fit::FitSettings;
use crate::day::prices::Day;

/// Of each kind in a fit's message; a whole market can have one for every symbol.
const MOST_NOTES: usize = 20;
/// Fewer symbols that are left out can be counted at a glance.
const FEWEST_COUNTED: usize = 5;

/// What a model made of one grid.
pub struct Fitted {
    pub outcome: Result<Estimates, FitError>,
    /// The series that were left out, and why.
    pub left_out: Vec<(String, String)>,
    /// How many were not.
    pub symbols: usize,
    /// What the model was given.
    pub grid: Option<Grid>,
}

impl Fitted {
    /// What the fit's message says of those left out.
    pub fn notes(&self) -> Vec<String> {
        let count = self.left_out.len();
        let named = self.left_out.iter().take(MOST_NOTES);
        let named = named.map(|(symbol, reason)| format!("{symbol} left out: {reason}"));
        let all = count + self.symbols;
        let sum = format!("{count} of {all} symbols are left out, as `symbols_left_out` lists");
        (count >= FEWEST_COUNTED).then_some(sum).into_iter().chain(named).collect()
    }
}

impl Day<'_> {
    pub fn estimate(
        &self,
        fit: &FitSettings,
        grid: Result<Grid, FitError>,
        prices: bool,
    ) -> Fitted {
        let mut grid = match grid {
            Ok(grid) => grid,
            Err(error) => {
                return Fitted {
                    outcome: Err(error),
                    left_out: Vec::new(),
                    symbols: 0,
                    grid: None,
                };
            }
        };
        checkpoint();
        grid.series.retain(|series| Some(series.name.as_str()) != fit.reference());
        let fewest = fit.fewest_prices(grid.cells, grid.step);
        let mut flawed = screen(&mut grid, fewest);
        flawed.extend(fit.model.get().leave_out(&mut grid));
        let mut left_out: Vec<_> =
            flawed.into_iter().map(|series| (series.symbol, series.flaw.to_string())).collect();
        let mut symbols = grid.size();
        let request = Request {
            seed: day_number(self.date) as u64,
            prices,
            calibrates: self.pipeline.calibrates(fit),
            is_thin: fit.is_thin(&grid),
        };
        let needs_two = fit.pairwise || fit.against.as_deref() == Some(INDEX);
        let attempt = || {
            if symbols == 0 && left_out.is_empty() {
                return Err(FitError::Skipped("the basket has no series on this date".to_owned()));
            } else if symbols < 1 + usize::from(needs_two) {
                return Err(FitError::Skipped("too little data".to_owned()));
            }
            fit.too_large(symbols).map_or(Ok(()), |problem| Err(FitError::Failed(problem)))?;
            if fit.against.is_none() {
                return fit.model.get().fit(&grid, request);
            }
            let reference = self.references(fit, &grid)?;
            let (outcome, unfitted) = against::fit(fit.model.get(), &grid, reference, request);
            symbols -= unfitted.len();
            left_out.extend(unfitted);
            outcome
        };
        let mut outcome = guarded(attempt).unwrap_or_else(|cause| {
            Err(FitError::Failed(crate::Error::internal(cause).to_string()))
        });
        if let Ok(Estimates { notes, .. }) = &mut outcome
            && notes.len() > MOST_NOTES + 1
        {
            let more = notes.drain(MOST_NOTES..).count();
            notes.push(format!("and {more} more notes"));
        }
        Fitted { outcome, left_out, symbols, grid: Some(grid) }
    }

    /// Gives the reference of the series at each place in `grid`.
    fn references<'a>(
        &self,
        fit: &FitSettings,
        grid: &Grid,
    ) -> Result<Box<dyn Fn(usize) -> Series + Sync + 'a>, FitError> {
        let uses_ticks = fit.model.get().capabilities().uses_ticks;
        if let Some(name) = fit.reference() {
            let mut alone = self.grid_at(&Basket::of([name]), fit, grid.step, uses_ticks)?;
            return match screen(&mut alone, fit.fewest_prices(grid.cells, grid.step)).first() {
                Some(flawed) => {
                    Err(FitError::Skipped(format!("the reference {name}: {}", flawed.flaw)))
                }
                None => Ok(Box::new(move |_| alone.series[0].clone())),
            };
        } else if !uses_ticks {
            let indices = Indices::new(grid);
            return Ok(Box::new(move |place| indices.without(place)));
        }
        let names = grid.series.iter().map(|series| series.name.as_str());
        let indices = Indices::new(&self.seconds(&Basket::of(names), fit)?);
        // A second's price stands at the time within it that trades have on average.
        let ticks = || grid.series.iter().flat_map(|series| &series.ticks);
        let offset = ticks().map(|tick| tick.0 % SECOND).sum::<i64>() / ticks().count() as i64;
        Ok(Box::new(move |place| {
            let index = indices.without(place);
            let ticks =
                index.observed().map(|(cell, price)| (i64::from(cell) * SECOND + offset, price));
            Series { ticks: ticks.collect(), ..Series::new(INDEX, []) }
        }))
    }
}
