//! Warnings of likely mistakes in the settings, which show in the counts of what cleaning dropped.
//! They explain a day that has lost its prices; `flags` keeps such a day from being used.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use leadlag_core::clean::quotes::quote::QuoteRule;
use leadlag_core::clean::rules::Rule;
use leadlag_core::grid::{SECOND, split_venue};
use leadlag_core::text::{listed, quoted};
use leadlag_ingest::DayTrades;
use leadlag_ingest::find::index::busiest;

use crate::config::pipeline::Pipeline;
use crate::config::source::TimeOfDay;
use crate::day::clocks;

/// The day's warnings. Each has a key, under which a run logs it only once.
pub fn warnings(pipeline: &Pipeline, date: NaiveDate, day: &DayTrades) -> Vec<(String, String)> {
    let mut warnings = day.warnings.clone();
    warnings.extend(quote_warnings(pipeline, date, day));
    warnings.extend(
        pipeline.market.calendar.warning(date).map(|warning| ("calendar span".to_owned(), warning)),
    );
    warnings.extend(clocks::warning(date, day).map(|warning| ("clocks".to_owned(), warning)));
    let read: u64 = day.series.values().map(|series| series.trades_read()).sum();
    for (rule, name) in Rule::ALL {
        let dropped: u64 = day.series.values().map(|series| series.dropped[rule as usize]).sum();
        // Quotes that are late or in another unit make the band drop far less than half of the trades.
        // Another market's hours may overlap these by more than half.
        let times = match rule {
            Rule::Band => 20,
            Rule::Hours => 4,
            _ => 2,
        };
        if times * dropped > read && !matches!(rule, Rule::Duplicate | Rule::Size) {
            let message = format!(
                "{date}: the `{name}` rule drops {dropped} of {read} trades; {}",
                remedy(pipeline, day, rule)
            );
            warnings.push((name.to_owned(), message));
        }
    }

    // UTC read as New York time still leaves some trades in hours, but none in the morning.
    let trades = || day.series.values().flat_map(|series| &series.trades);
    let kept = trades().count();
    let off_hours =
        day.series.values().map(|series| series.dropped[Rule::Hours as usize]).sum::<u64>();
    let length = pipeline.market.session(date).map_or(0, |session| session.length());
    let ends = || {
        day.series.values().filter_map(|series| {
            Some((series.trades.first()?.time(), series.trades.last()?.time()))
        })
    };
    let is_shifted = ends().all(|(first, _)| first > 3000 * SECOND)
        || ends().all(|(_, last)| last < length - 3000 * SECOND);
    if kept >= 1000 && is_shifted && 20 * off_hours > read && 4 * off_hours <= read {
        let message = format!(
            "{date}: one end of the session has no trades, and {off_hours} are outside the hours; {}",
            remedy(pipeline, day, Rule::Hours)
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

fn quote_warnings(pipeline: &Pipeline, date: NaiveDate, day: &DayTrades) -> Vec<(String, String)> {
    let mut warnings = Vec::new();
    let read: u64 = day.mids.values().map(|mids| mids.quotes_read()).sum();
    for (rule, name) in QuoteRule::ALL {
        let dropped: u64 = day.mids.values().map(|mids| mids.dropped[rule as usize]).sum();
        let remedy = match rule {
            _ if 2 * dropped <= read => continue,
            QuoteRule::Duplicate => continue,
            QuoteRule::Hours => remedy(pipeline, day, Rule::Hours),
            QuoteRule::Calendar => remedy(pipeline, day, Rule::Calendar),
            QuoteRule::Venue => remedy(pipeline, day, Rule::Venue),
            QuoteRule::Condition => condition_advice("quote_conditions", &day.refused_quote_conditions),
            QuoteRule::Halt => "check the column `status` with `leadlag inspect`".to_owned(),
            _ => "check the columns with `leadlag inspect`, and set `bid` and `ask` in `columns` under [input]".to_owned(),
        };
        let message =
            format!("{date}: the `{name}` rule drops {dropped} of {read} quotes; {remedy}");
        warnings.push((name.to_owned(), message));
    }
    let unquoted = day.series.keys().filter(|name| {
        split_venue(name).1.is_none() && day.mids.get(*name).is_none_or(|mids| mids.kept == 0)
    });
    let unquoted = listed(unquoted.filter(|_| pipeline.rules.quote_band), 5);
    if !unquoted.is_empty() && pipeline.market.session(date).is_some() {
        let message = format!(
            "{date}: there are no quotes of {unquoted}, so `quote_band` keeps all their trades"
        );
        warnings.push(("unquoted".to_owned(), message));
    }
    warnings
}

/// Advice that names the commonest of the `refused` conditions, and says how `key` would keep them.
fn condition_advice(key: &str, refused: &BTreeMap<String, u64>) -> String {
    let commonest = busiest(refused.clone());
    let Some((first, _)) = commonest.first() else {
        return format!("set `{key}` under [clean] to the letters to keep");
    };
    format!(
        "the commonest codes dropped are {}; under [clean] list those to keep, as in `{key} = [{}]`, or set `{key} = \"*\"` to keep all",
        listed(commonest.iter().map(|(code, rows)| format!("{} ({rows})", quoted(code))), 6),
        quoted(first)
    )
}

/// What to check or set when a rule drops most of the rows.
fn remedy(pipeline: &Pipeline, day: &DayTrades, rule: Rule) -> String {
    match rule {
        Rule::Hours if !day.has_unzoned_times => format!(
            "the timestamps carry their zone, and the market is taken to trade from {} to {} in {}; for another, set `timezone`, `open`, `close` and `calendar` under [market]",
            TimeOfDay::at(pipeline.market.open),
            TimeOfDay::at(pipeline.market.close),
            pipeline.market.zone.name()
        ),
        Rule::Hours => format!(
            "if the timestamps are not in {}, set `timezone` under [input]; for other hours set `open` and `close` under [market]",
            pipeline.reading.timezone.unwrap_or(pipeline.market.zone).name()
        ),
        Rule::Calendar => "the market is closed that day; for another market set calendar = \"none\" under [market], or check the dates".to_owned(),
        Rule::Condition => condition_advice("conditions", &day.refused_conditions),
        Rule::Band => "check that the quotes have the trades' clock and unit, and cover the day".to_owned(),
        Rule::Venue => "check `venues` under [clean]".to_owned(),
        Rule::Spike => "raise `spike_threshold` under [clean]".to_owned(),
        Rule::Unreadable | Rule::Size | Rule::Duplicate | Rule::Price | Rule::Correction => "check the column with `leadlag inspect`, and set `columns` under [input]".to_owned(),
    }
}
