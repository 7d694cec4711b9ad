//! Series with different clocks, which a fit must see on the coarsest of them.

use chrono::NaiveDate;
use leadlag_core::clean::clock::Clock;
use leadlag_core::grid::{SECOND, Trade};
use leadlag_core::models::model::Topic;
use leadlag_core::span::Span;
use leadlag_core::text::listed;
use leadlag_ingest::DayTrades;

use crate::day::sample::Sample;

/// A clock that is finer than this is too fine to mention.
const NOTABLE: i64 = SECOND / 10;

impl Sample<'_> {
    /// The clock on which the basket and its reference have to be put, if on their own clocks one would
    /// seem to lead. A clock that is coarser than a second costs a covariance more than it mends, so it is used
    /// only by the models of leads.
    pub fn common_clock(&self, step: i64, as_ticks: bool) -> Option<Clock> {
        let topics = self.fit.model.get().capabilities().topics;
        let is_of_leads = topics.iter().any(|topic| {
            matches!(
                topic,
                Topic::NetLead
                    | Topic::LeadLag
                    | Topic::VenueSpeed
                    | Topic::Correlogram
                    | Topic::Horizons
            )
        });
        if self.finest_step() > SECOND || !is_of_leads && step >= SECOND && !as_ticks {
            return None;
        }
        let names = self.names.iter().copied().chain(self.fit.reference());
        let clocks: Vec<Clock> = names.filter_map(|name| Clock::of(self.prices(name))).collect();
        Clock::coarsest(clocks.into_iter()).filter(|clock| as_ticks || clock.shows_in(step))
    }
}

/// A warning if some of a day's series have a coarser clock than others.
pub fn warning(date: NaiveDate, day: &DayTrades) -> Option<String> {
    let trades = day.series.iter().map(|(name, series)| (name, &series.trades[..]));
    let mids = day.mids.iter().map(|(name, mids)| (name, &mids.prices[..]));
    let of_trades = coarse(trades).filter(|_| day.bar_length.is_none());
    let (names, clock) = of_trades.or_else(|| coarse(mids))?;
    let how = match clock {
        Clock { is_sampled: true, resolution } => format!("are samples every {}", Span(resolution)),
        Clock { resolution: SECOND, .. } => "are whole seconds".to_owned(),
        Clock { resolution, .. } => format!("are multiples of {}", Span(resolution)),
    };
    Some(format!(
        "{date}: the times of {names} {how}, and other symbols' are finer, which would make it seem {} ahead; so a fit of leads puts its whole basket on that clock, and cannot see a shorter lead",
        Span(clock.resolution / 2)
    ))
}

/// The series with the coarsest clock, and that clock, if it is notable and others are finer.
fn coarse<'a>(series: impl Iterator<Item = (&'a String, &'a [Trade])>) -> Option<(String, Clock)> {
    let clocks: Vec<_> =
        series.filter_map(|(name, prices)| Some((name, Clock::of(prices)?))).collect();
    let coarsest =
        Clock::coarsest(clocks.iter().map(|x| x.1)).filter(|x| x.resolution >= NOTABLE)?;
    Some((listed(clocks.iter().filter(|x| x.1 == coarsest).map(|x| x.0), 5), coarsest))
}
