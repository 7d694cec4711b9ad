//! Signs in a day's counts of mistakes that would silently ruin the results.

use chrono::NaiveDate;

use super::settings::Pipeline;
use crate::clean::Rule;
use crate::engine::trades::DayTrades;
use crate::grid::SECOND;

/// What is likely wrong, each with a key under which it need be said only once a run.
pub fn warnings(pipeline: &Pipeline, date: NaiveDate, day: &DayTrades) -> Vec<(String, String)> {
    let mut warnings: Vec<_> =
        day.warnings.iter().map(|warning| (warning.clone(), warning.clone())).collect();
    warnings.extend(
        pipeline.market.calendar.warning(date).map(|warning| ("calendar span".to_owned(), warning)),
    );
    let read: u64 = day.series.values().map(|series| series.trades_read()).sum();
    for (rule, name) in Rule::ALL {
        let dropped: u64 = day.series.values().map(|series| series.dropped[rule as usize]).sum();
        if 2 * dropped > read {
            let message = format!(
                "{date}: the `{name}` rule drops {dropped} of {read} trades; {}",
                remedy(pipeline, rule)
            );
            warnings.push((name.to_owned(), message));
        }
    }

    // UTC read as New York time still leaves some trades in hours, but none in the morning.
    let trades = || day.series.values().flat_map(|series| &series.trades);
    let kept = trades().count();
    let off_hours =
        day.series.values().map(|series| series.dropped[Rule::Hours as usize]).sum::<u64>();
    let length = pipeline.market.session(date).map_or(0, |session| session.close - session.open);
    let ends = || {
        day.series.values().filter_map(|series| {
            Some((series.trades.first()?.time(), series.trades.last()?.time()))
        })
    };
    let is_shifted = ends().all(|(first, _)| first > 3000 * SECOND)
        || ends().all(|(_, last)| last < length - 3000 * SECOND);
    if kept >= 1000 && is_shifted && 20 * off_hours > read && 2 * off_hours <= read {
        let message = format!(
            "{date}: one end of the session has no trades, and {off_hours} are outside the hours; {}",
            remedy(pipeline, Rule::Hours)
        );
        warnings.push(("hours".to_owned(), message));
    }
    if kept >= 3000 && trades().all(|trade| trade.time() % (60 * SECOND) == 0) {
        let message = format!(
            "{date}: every time is a whole minute; if a spreadsheet cut the seconds off, use the original file"
        );
        warnings.push(("minutes".to_owned(), message));
    }
    warnings
}

fn remedy(pipeline: &Pipeline, rule: Rule) -> String {
    match rule {
        Rule::Hours => format!(
            "if the timestamps are not in {}, set `timezone` under [input]; for other hours set `open` and `close` under [market]",
            pipeline.reading.timezone.unwrap_or(pipeline.market.zone).name()
        ),
        Rule::Calendar => "the market is closed that day; for another market set calendar = \"none\" under [market], or check the dates".to_owned(),
        Rule::Condition => "set `conditions` under [clean] to the letters to keep".to_owned(),
        Rule::Venue => "check `venues` under [clean]".to_owned(),
        Rule::Spike => "raise `spike_threshold` under [clean]".to_owned(),
        Rule::Unreadable | Rule::Price | Rule::Correction => "check the column with `leadlag inspect`, and set `columns` under [input]".to_owned(),
    }
}
