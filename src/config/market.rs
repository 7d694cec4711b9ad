//! Reads the section `[market]`.

use std::collections::BTreeMap;
use std::path::Path;

use leadlag_core::error::Result;
use leadlag_core::time::calendar::{Calendar, overnight};
use leadlag_core::time::market::{MOST_BREAKS, Market, NYSE_HOURS};
use leadlag_core::time::zone::Zone;
use leadlag_ingest::lists;

use crate::config::source::{Section, TimeOfDay};

pub fn read(section: &mut Section<'_>, folder: &Path) -> Result<Market> {
    let name: String = section.take("calendar")?.unwrap_or("XNYS".to_owned());
    let zone = section.take("timezone")?.unwrap_or(Zone::NEW_YORK);
    let (open, close): (Option<TimeOfDay>, Option<TimeOfDay>) =
        (section.take("open")?, section.take("close")?);
    let special: BTreeMap<String, [TimeOfDay; 2]> =
        section.take("special_hours")?.unwrap_or_default();
    let breaks: Vec<[TimeOfDay; 2]> = section.take("breaks")?.unwrap_or_default();
    section.finish()?;
    let calendar = match name.trim().to_lowercase().as_str() {
        "xnys" | "nyse" => Calendar::Nyse,
        "none" => Calendar::None,
        _ if name.contains('.') => lists::calendar(&folder.join(&name))?,
        _ => return Err(section.error("calendar", format!("unknown calendar {name:?}; give \"XNYS\", \"none\" or a CSV file of date, open, close"))),
    };
    // A calendar file's own hours stand unless the pipeline file narrows them.
    let listed = || {
        if let Calendar::Listed(sessions) = &calendar { Some(sessions.values()) } else { None }
            .into_iter()
            .flatten()
    };
    let usual_open = listed().filter_map(|hours| hours.open).min().unwrap_or(NYSE_HOURS.0);
    let usual_close = listed().filter_map(|hours| hours.close).max().unwrap_or(NYSE_HOURS.1);
    let (open, close) = match (open, close) {
        (Some(open), Some(close)) => overnight(open.0, close.0),
        (Some(open), None) if usual_open < 0 => overnight(open.0, usual_close.unsigned_abs()),
        (open, close) => (
            open.map_or(usual_open, |time| time.0.cast_signed()),
            close.map_or(usual_close, |time| time.0.cast_signed()),
        ),
    };
    let advice = "the market must close after it opens; for a session that crosses midnight, give both `open` and `close`";
    section.require(open < close, "close", advice)?;
    let mut market = Market { calendar, zone, open, close, ..Market::default() };
    market.breaks =
        breaks.iter().map(|pause| market.seconds_of([pause[0].0, pause[1].0])).collect();
    let is_inside = |&[start, end]: &[i32; 2]| open < start && start < end && end < close;
    section.require(
        market.breaks.len() <= MOST_BREAKS && market.breaks.iter().all(is_inside),
        "breaks",
        format!("`breaks` takes up to {MOST_BREAKS} pairs of a start and a later end inside the market's hours, as in [[\"12:00\", \"13:00\"]]"),
    )?;
    for (date, hours) in special {
        let hours = market.seconds_of(hours.map(|time| time.0));
        let problem = format!(
            "`special_hours` of {date} needs a date as YYYY-MM-DD, and an open and a later close that reach into the market's hours"
        );
        let date = date.parse().ok().filter(|_| hours[0].max(open) < hours[1].min(close));
        market
            .special_hours
            .insert(date.ok_or_else(|| section.error("special_hours", problem))?, hours);
    }
    let advice = "the XNYS calendar is in New York time; for another market set calendar = \"none\", and for the zone of the timestamps use `timezone` under [input]";
    section.require(
        market.is_in_new_york() || !matches!(market.calendar, Calendar::Nyse),
        "timezone",
        advice,
    )?;
    Ok(market)
}
