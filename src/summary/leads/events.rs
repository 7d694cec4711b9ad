//! Leads on the days of events, against leads on the other days.

use std::collections::{BTreeMap, BTreeSet};

use chrono::NaiveDate;
use leadlag_warehouse::rows::Rows;
use leadlag_warehouse::tables::{self, EventComparisonRow};

use crate::config::events::Event;
use crate::config::fit::FitSettings;
use crate::config::pipeline::{Errors, Pipeline};
use crate::summary::mean_test::MeanTest;
use crate::summary::periods::{ALL, History};
use crate::summary::tested::{Quantity, Tested};

/// The table `event_comparisons`, from each symbol's daily seconds ahead.
pub fn rows(delays: &History, pipeline: &Pipeline) -> Rows {
    let eventful: BTreeSet<NaiveDate> = pipeline.events.iter().map(|event| event.session).collect();
    let by_fit: BTreeMap<&str, _> =
        pipeline.fits.iter().map(|fit| (&*fit.name, seen_by(fit, &pipeline.events))).collect();
    let mut tests = BTreeMap::new();
    let mut means = BTreeMap::new();
    for (of, days) in delays.0.iter().filter(|(of, _)| !of.is_of_pair()) {
        let test = |is_among: &dyn Fn(&NaiveDate) -> bool| {
            let among = days.dates.iter().zip(&days.values).filter(|(date, _)| is_among(date));
            MeanTest::plain(&Vec::from_iter(among.map(|(_, value)| *value)), Errors::Independent)
        };
        for (name, dates) in by_fit.get(&*of.fit).into_iter().flatten() {
            let (on, off) =
                (test(&|date| dates.contains(date)), test(&|date| !eventful.contains(date)));
            if on.days > 0 && off.days > 0 {
                let of = Quantity { parameter: (*name).to_owned(), ..of.clone() };
                // Welch's standard error, with the degrees of freedom of the smaller group, which is conservative.
                let (days, std_error) = (on.days.min(off.days), on.std_error.hypot(off.std_error));
                means.insert(of.clone(), (on, off.mean));
                tests.insert(of, MeanTest { days, mean: on.mean - off.mean, std_error, ..on });
            }
        }
    }
    let mut rows = Rows::new(&tables::EVENT_COMPARISONS);
    for Tested { of, mut test, .. } in Tested::jointly(tests, false) {
        let (on, on_other_days) = means[&of];
        test.days = on.days;
        let Quantity { basket, fit, parameter: event, .. } = &of;
        rows.push(EventComparisonRow {
            basket,
            fit,
            period: ALL,
            event,
            symbol: of.symbol(),
            on_event: on.mean,
            on_other_days,
            test,
        });
    }
    rows
}

/// The dates of each event, without those on which its time lies outside the fit's window.
fn seen_by<'a>(fit: &FitSettings, events: &'a [Event]) -> BTreeMap<&'a str, BTreeSet<NaiveDate>> {
    let is_seen = |event: &&Event| {
        fit.window.zip(event.time).is_none_or(|([start, end], time)| (start..end).contains(&time))
    };
    let mut dates: BTreeMap<&str, BTreeSet<NaiveDate>> = BTreeMap::new();
    for event in events.iter().filter(is_seen) {
        dates.entry(&event.name).or_default().insert(event.session);
    }
    dates
}
