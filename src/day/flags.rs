//! A day's flags: finding them for each basket, their rows, and telling the operator.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::ops::Range;

use arrow::array::RecordBatch;
use leadlag_core::clean::flags::{self, Fault, Flag, Hours, Scope};
use leadlag_core::grid::SECOND;
use leadlag_core::time::market::Session;
use leadlag_core::time::zone::DAY;
use leadlag_ingest::Defect;
use leadlag_numerics::parallel;
use leadlag_warehouse::tables::DayFlagRow;

use crate::config::basket::Basket;
use crate::config::fit::{FitSettings, Price};
use crate::day::prices::Day;
use crate::outcome::{DayFlag, Outcome};

/// One flag of a basket or of one of its series.
pub struct Finding<'a> {
    /// `None` for the whole basket.
    pub symbol: Option<&'a str>,
    pub flag: Flag,
    /// What was found, and when.
    pub detail: String,
    /// When it was, in seconds after the open.
    seconds: Range<i64>,
}

impl fmt::Display for Finding<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "flagged {}: {}", self.flag.name(), self.detail)
    }
}

/// The settings that a fit's flags depend on. Fits that agree in them share one check.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Check<'a> {
    basket: &'a str,
    takes_mids: bool,
    window: Option<[i32; 2]>,
    reference: Option<&'a str>,
}

impl<'a> Check<'a> {
    fn new(basket: &'a Basket, price: Price, fit: Option<&'a FitSettings>) -> Self {
        Self {
            basket: &basket.name,
            takes_mids: price == Price::Mid,
            window: fit.and_then(|fit| fit.window),
            reference: fit.and_then(FitSettings::reference),
        }
    }
}

#[derive(Default)]
pub struct Flags<'a>(BTreeMap<Check<'a>, Vec<Finding<'a>>>);

impl<'a> Flags<'a> {
    /// Checks the prices of every fit of the pipeline.
    pub fn find(day: &Day<'a>) -> Self {
        let Some(session) = day.session else { return Self::default() };
        let checks: BTreeMap<_, _> = (day.pipeline.fitted())
            .map(|(basket, fit)| {
                (Check::new(basket, day.price_for(basket, fit), Some(fit)), (basket, fit))
            })
            .collect();
        let run = |(check, (basket, fit))| (check, findings(day, session, basket, fit));
        Self(parallel::map(checks, run).into_iter().collect())
    }

    /// The flags that bear on a fit, or without one on the basket's prices over the whole session.
    pub fn of(
        &self,
        basket: &'a Basket,
        price: Price,
        fit: Option<&'a FitSettings>,
    ) -> &[Finding<'a>] {
        self.0.get(&Check::new(basket, price, fit)).map_or(&[], Vec::as_slice)
    }

    /// Every flag once, with its basket.
    fn distinct(&self) -> impl Iterator<Item = (&'a str, &Finding<'a>)> {
        let mut seen = BTreeSet::new();
        let all = self.0.iter().flat_map(|(check, found)| found.iter().map(|x| (check.basket, x)));
        all.filter(move |(basket, finding)| seen.insert((*basket, finding.symbol, &finding.detail)))
    }
}

fn findings<'a>(
    day: &Day<'a>,
    session: Session,
    basket: &'a Basket,
    fit: &'a FitSettings,
) -> Vec<Finding<'a>> {
    let market = &day.pipeline.market;
    let kind = day.price_for(basket, fit);
    let mut names = day.series_of(basket, kind);
    names.extend(fit.reference().filter(|reference| !names.contains(reference)));
    // A series with a defect says nothing of when the others should have traded.
    let mut found = Vec::new();
    names.retain(|name| {
        let defect = day.trades.ok().and_then(|day| day.defects.get(*name)).cloned();
        let finding = defect.map(|Defect { flag, detail }| Finding {
            symbol: Some(*name),
            flag,
            detail,
            seconds: 0..0,
        });
        finding.map(|finding| found.push(finding)).is_none()
    });
    let bar = day.trades.ok().and_then(|day| day.bar_length).filter(|_| kind == Price::Trade);
    let hours = Hours {
        bar_minutes: bar.map_or(1, |length| (length / (60 * SECOND)).max(1)),
        open: market.zone.wall(session.open).rem_euclid(DAY) / SECOND,
        length: session.length() / SECOND,
        may_have_lunch: day.pipeline.may_have_lunch(day.date),
    };
    let window = fit.window_in(market, day.date, session);
    let prices = |index: usize| day.seconds_of(names[index], kind);
    let faults = flags::find(&names, prices, hours, window.start / SECOND..window.end / SECOND);

    let (row, price) = match kind {
        Price::Trade => ("trade", "price"),
        Price::Mid => ("quote", "mid-quote"),
    };
    let describe = |Fault { flag, scope, seconds }| {
        let [start, end] = [seconds.start, seconds.end]
            .map(|second| market.zone.show(session.instant(second * SECOND), "%H:%M:%S"));
        let lacking =
            if flag == Flag::Frozen { format!("change of {price}") } else { row.to_owned() };
        let detail = match scope {
            Scope::One(index) if flag == Flag::PriceUnit => {
                let prices = prices(index);
                let [before, after] = [seconds.start, seconds.end]
                    .map(|second| prices[prices.partition_point(|x| x.0 < second)].1 as f32);
                format!("the {price} jumps from {before} to {after} at {end}")
            }
            Scope::One(_) if flag == Flag::PriceShift => {
                format!("the {price} jumps away after {start}, and has jumped back by {end}")
            }
            Scope::One(_) => format!("no {lacking} from {start} to {end}"),
            Scope::All => format!("no symbol has a {lacking} from {start} to {end}"),
            Scope::Most(count) => format!(
                "{count} of {} symbols have no {lacking} from about {start} to {end}",
                names.len()
            ),
        };
        let symbol = if let Scope::One(index) = scope { Some(names[index]) } else { None };
        Finding { symbol, flag, detail, seconds }
    };
    let is_raised = |fault: &Fault| !day.pipeline.rules.ignore_flags.contains(&fault.flag);
    found.extend(faults.into_iter().filter(is_raised).map(describe));
    found
}

/// The day's rows of `day_flags`.
pub fn rows<'a>(day: &'a Day<'_>) -> impl Iterator<Item = DayFlagRow<'a>> {
    day.flags.distinct().map(|(basket, finding)| row(day, basket, finding))
}

fn row<'a>(day: &Day<'_>, basket: &'a str, finding: &'a Finding<'_>) -> DayFlagRow<'a> {
    let Finding { symbol, flag, detail, .. } = finding;
    DayFlagRow { date: day.date, basket, symbol: *symbol, flag: flag.name(), detail }
}

/// Adds a published day's flags to the run's summary, and logs those that are not among `stored`,
/// the day's `day_flags` before this run. A new flag of a whole basket is an error.
pub fn report(day: &Day<'_>, stored: &RecordBatch, outcome: &mut Outcome) {
    let known: BTreeSet<_> = (DayFlagRow::read(stored).into_iter().flatten())
        .map(|row| (row.basket, row.symbol, row.flag))
        .collect();
    for (basket, finding) in day.flags.distinct() {
        let flag = DayFlag::from(row(day, basket, finding));
        if !known.contains(&(basket, finding.symbol, finding.flag.name())) {
            match finding.symbol {
                Some(_) => outcome.warn_of_flag(&flag),
                None => outcome.fail_for_flag(format!(
                    "{flag}; the day stays out of `usable_covariances` and the summaries. {}",
                    advice(day, finding)
                )),
            }
        }
        outcome.flags.insert(flag);
    }
}

/// What to do about a flag of a whole basket.
fn advice(day: &Day<'_>, finding: &Finding<'_>) -> String {
    const MINUTE: i64 = 60 * SECOND;
    let Some(session @ Session { open, close, .. }) = day.session else { return String::new() };
    let [start, end] =
        [finding.seconds.start, finding.seconds.end].map(|x| session.instant(x * SECOND));
    let (what, hours) = match finding.flag {
        Flag::LateStart => ("the market opened late", [end, close]),
        _ if finding.flag == Flag::CutOff || end == close => {
            ("it was a half day", [open, start + MINUTE - SECOND])
        }
        flag => {
            return format!(
                "Deliver it again, or, if this market has such pauses, set `ignore_flags = [\"{}\"]` under [clean]",
                flag.name()
            );
        }
    };
    let [open, close] = hours.map(|instant| day.pipeline.market.zone.show(instant, "%H:%M"));
    format!(
        "Deliver it again, or, if {what}, give its hours in your calendar file or under [market], as in `special_hours = {{ {} = [\"{open}\", \"{close}\"] }}`. If every day is so, check `open`, `close` and `timezone`",
        day.date
    )
}
