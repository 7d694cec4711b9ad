//! Calendars and the dates in lists.

use chrono::NaiveDate;
use leadlag_core::time::market::Market;

use crate::support::{DATES, short_day, with_days};

fn hours(market: &Market, date: &str) -> Option<String> {
    let session = market.session(date.parse().unwrap())?;
    Some([session.open, session.close].map(|instant| market.zone.show(instant, "%H:%M")).join(","))
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs LEADLAG_DATA")]
fn the_rules_give_every_session_from_1993_to_2030() {
    let listed =
        std::fs::read_to_string(std::env::var("LEADLAG_DATA").unwrap() + "/xnys_sessions.csv")
            .unwrap();
    let listed: std::collections::HashMap<_, _> =
        listed.lines().filter_map(|line| line.split_once(',')).collect();
    let dates =
        NaiveDate::from_ymd_opt(1993, 1, 1).unwrap().iter_days().map(|date| date.to_string());
    let mut odd = Vec::new();
    for date in dates.take_while(|date| date.as_str() < "2031") {
        let found = hours(&Market::default(), &date);
        assert_eq!(found.is_some(), listed.contains_key(date.as_str()), "{date}");
        odd.extend(
            found
                .filter(|found| found != listed[date.as_str()])
                .map(|found| format!("{date} {found}")),
        );
    }
    // The list lacks the odd opens and closes.
    let expected = "1994-02-11 09:30,14:30; 1995-12-18 10:30,16:00; 1996-01-08 11:00,14:00; 1997-10-27 09:30,15:30; \
            2001-09-17 09:33,16:00; 2001-10-08 09:31,16:00; 2002-09-11 12:00,16:00; 2003-03-20 09:32,16:00; \
            2004-06-07 09:32,16:00; 2005-06-01 09:30,15:56; 2006-12-27 09:32,16:00; 2009-07-02 09:30,16:15";
    assert_eq!(odd.join("; "), expected);
}

#[test]
fn an_event_window_may_have_no_end() {
    let sandbox = with_days(&DATES[..3]);
    let estimates = |to: &str| {
        sandbox.write("events.csv", format!("symbol,from,to\nA,2024-01-10,{to}\n"));
        let fit = "[[fit]]\nmodel = 'thin_trading'\nevents = 'events.csv'";
        sandbox.run(&short_day(fit)).expect(0, &[]);
        sandbox.sql("SELECT value FROM valuations ORDER BY date, symbol")
    };
    let to_the_end = estimates("2024-12-31");
    assert_eq!(estimates("9999-12-31"), to_the_end);
    sandbox.run(&short_day("[[fit]]\nmodel = 'thin_trading'")).expect(0, &[]);
    assert_ne!(sandbox.sql("SELECT value FROM valuations ORDER BY date, symbol"), to_the_end);
}
