//! Fits a model to one grid of a sample, without the series that it cannot use.

use leadlag_core::estimation::Estimation;
use leadlag_core::grid::{Grid, Series};
use leadlag_core::guard::guarded;
use leadlag_core::models::against::INDEX;
use leadlag_core::models::estimates::FitError;
use leadlag_core::models::misfit::Gap;
use leadlag_core::models::model::{LeftOut, Topic, screen};
use leadlag_core::models::{Estimates, Request};
use leadlag_core::span::Span;
use leadlag_core::time::zone::day_number;
use leadlag_numerics::checkpoint::checkpoint;

use crate::config::fit::Price;
use crate::day::sample::Sample;

/// The diagnostic that says that a fit without `price` took mid-quotes.
pub const USES_MIDS: &str = "uses_mid_quotes";
/// The most notes of each kind in a fit's message; a whole market can have one for every symbol.
const MOST_NOTES: usize = 20;
/// From this many symbols that are left out, the message starts with their number.
const FEWEST_COUNTED: usize = 5;

/// What a model made of one grid.
pub struct Fitted {
    pub result: Result<Estimates, FitError>,
    /// The series that were left out, each with the reason.
    pub left_out: Vec<(String, String)>,
    /// The number of series that were fitted.
    pub symbols: usize,
    /// The grid's step, if there was a grid.
    pub step: Option<Span>,
    /// How far the correlations are from those of 15-minute returns.
    pub gap: Option<Gap>,
}

impl Fitted {
    /// A fit that had no grid.
    pub fn without_grid(error: FitError) -> Self {
        Self { result: Err(error), left_out: Vec::new(), symbols: 0, step: None, gap: None }
    }
}

impl Sample<'_> {
    /// Fits the whole basket. `with_prices` asks for the latent prices.
    pub fn fit_basket(&self, with_prices: bool) -> Fitted {
        match self.grid() {
            Ok(grid) => {
                let seconds = self.seconds_beside(&grid);
                self.fit_grid(grid, seconds.as_ref(), with_prices)
            }
            Err(error) => Fitted::without_grid(error),
        }
    }

    /// The one-second grid that the diagnostics of a fit of `grid` need, unless it is `grid` itself.
    pub fn seconds_beside(&self, grid: &Grid) -> Option<Grid> {
        let differs = grid.step != self.finest_step() || self.takes_ticks();
        let has_matrix = self.fit.model.get().capabilities().topics.contains(&Topic::Covariance);
        if differs && has_matrix && self.fit.against.is_none() { self.seconds().ok() } else { None }
    }

    /// Fits the basket's grid or a pair of its series. `seconds` is from `seconds_beside`.
    pub fn fit_grid(&self, mut grid: Grid, seconds: Option<&Grid>, with_prices: bool) -> Fitted {
        checkpoint();
        let fit = self.fit;
        grid.series.retain(|series| Some(series.name.as_str()) != fit.reference());
        // A long `step` lowers the default minimum even for `risk`, whose grid is finer.
        let step = grid.step.max(fit.step.0);
        let fewest = fit.fewest_prices((grid.cells as i64 * grid.step / step) as usize, step);
        let estimation = Estimation::new(fit.model.get(), grid, fewest);
        let grid = &estimation.grid;
        let mut left_out: Vec<_> =
            estimation.left_out.iter().map(|x| (x.symbol.clone(), self.reason(x))).collect();
        let mut symbols = grid.size();
        let request = Request {
            seed: day_number(self.day.date) as u64,
            prices: with_prices,
            calibrates: self.day.pipeline.calibrates(fit),
            is_thin: fit.is_thin(grid),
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
                return estimation.fit(request, seconds);
            }
            let reference = fit.reference().map(|name| self.reference(name, grid)).transpose()?;
            let (result, unfitted) = estimation.fit_against(reference.as_ref(), request);
            symbols -= unfitted.len();
            left_out.extend(unfitted);
            Ok((result?, None))
        };
        let result = guarded(attempt).unwrap_or_else(|cause| {
            Err(FitError::Failed(crate::Error::internal(cause).to_string()))
        });
        let gap = result.as_ref().ok().and_then(|(_, gap)| *gap);
        let result = result.map(|(mut estimates, _)| {
            if estimates.notes.len() > MOST_NOTES + 1 {
                let more = estimates.notes.drain(MOST_NOTES..).count();
                estimates.notes.push(format!("and {more} more notes"));
            }
            if fit.prefers_mids && self.price == Price::Mid {
                estimates.diagnose(USES_MIDS, None, 1.0);
            }
            if fit.is_auto {
                estimates.diagnose("step_seconds", None, grid.seconds_per_step());
            }
            estimates
        });
        Fitted { result, left_out, symbols, step: Some(Span(grid.step)), gap }
    }

    /// What a fit's message says beside the model's own notes.
    pub fn notes(&self, fitted: &Fitted) -> Vec<String> {
        let count = fitted.left_out.len();
        let total = count + fitted.symbols;
        let mut notes = Vec::from_iter((count >= FEWEST_COUNTED).then(|| {
            format!("{count} of {total} symbols are left out, as `symbols_left_out` lists")
        }));
        let named = fitted.left_out.iter().take(MOST_NOTES);
        notes.extend(named.map(|(symbol, reason)| format!("{symbol} left out: {reason}")));
        notes.extend(self.day.notes.iter().cloned());
        let of_basket = self.findings.iter().filter(|finding| finding.symbol.is_none());
        notes.extend(of_basket.map(|finding| format!("the day is {finding}")));
        notes
    }

    /// Why a series is left out. To the model, a flagged one only seems to have no prices.
    fn reason(&self, series: &LeftOut) -> String {
        let finding = self.finding(Some(&series.symbol));
        finding.map_or_else(|| series.flaw.to_string(), ToString::to_string)
    }

    /// The series that the fit of `grid` is `against`.
    fn reference(&self, name: &str, grid: &Grid) -> Result<Series, FitError> {
        let mut alone = self.grid_of(&[name], grid.step, self.takes_ticks())?;
        match screen(&mut alone, self.fit.fewest_prices(grid.cells, grid.step)).first() {
            Some(flawed) => {
                Err(FitError::Skipped(format!("the reference {name}: {}", self.reason(flawed))))
            }
            None => Ok(alone.series.remove(0)),
        }
    }
}
