//! The summarise stage: whatever spans days.

mod confidence_set;
mod current;
mod days;
mod kept;
mod mean_test;
mod omissions;
mod origin;
mod patterns;
mod portfolios;
mod quarters;
pub mod ranking;
mod signing;
mod spanning;
mod t_tests;

use days::StoredDay;
use leadlag_core::error::{Error, Result};
use leadlag_numerics::parallel;
use leadlag_storage::Lock;
use leadlag_warehouse::audit::Depth;
use leadlag_warehouse::rows::Rows;
use leadlag_warehouse::tables::{self, Table};
use leadlag_warehouse::{Fault, SUMMARY_STATE, Warehouse};
pub use mean_test::{q_values, stars};
use origin::origin_of;
use quarters::Quarters;
use serde::{Deserialize, Serialize};
pub use t_tests::MANY_DAYS;

use crate::config::pipeline::Pipeline;
use crate::outcome::Outcome;

/// Times that the stage starts over, because other runs change days under it.
const ATTEMPTS: usize = 20;

/// The tables that are made from the days alone.
static DERIVED: [&Table; 8] = [
    &tables::PARAMETER_TESTS,
    &tables::CORRELOGRAM_TESTS,
    &tables::LEADERS,
    &tables::DELAYS,
    &tables::COMPARISONS,
    &tables::INTRADAY_PATTERNS,
    &tables::PORTFOLIO_SUMMARY,
    &tables::DAYS_LEFT_OUT,
];

/// What they were made from.
#[derive(Default, Deserialize, Serialize)]
struct State {
    origin: String,
}

/// Brings everything that spans days up to date; with `force`, does it all again.
pub fn summarise(
    pipeline: &Pipeline,
    warehouse: &Warehouse,
    force: bool,
    outcome: &mut Outcome,
) -> Result<()> {
    let lock = warehouse.store.lock("summary")?;
    for _ in 1..ATTEMPTS {
        match attempt(pipeline, warehouse, &*lock, force, outcome) {
            // If the file is truly damaged, the next audit finds it.
            Err(Error::Damaged { .. }) => {}
            ended => return ended,
        }
    }
    attempt(pipeline, warehouse, &*lock, force, outcome)
}

fn attempt(
    pipeline: &Pipeline,
    warehouse: &Warehouse,
    lock: &dyn Lock,
    force: bool,
    outcome: &mut Outcome,
) -> Result<()> {
    warehouse.prepare()?;
    let audit = warehouse.audit_days(Depth::Changed, |_| true)?;
    audit.seal(warehouse)?;
    // Better the summaries of last night than some without a day that may be sound.
    if let Some(damage) = audit.damage.iter().find(|damage| damage.fault == Fault::Unreadable) {
        return Err(damage.error());
    }
    let load = || StoredDay::load(pipeline, warehouse, &audit);
    let mut days = load()?;
    if days.iter().any(|day| day.is_unsigned) {
        let unsigned = days.iter().filter(|day| day.is_unsigned);
        parallel::try_map(unsigned, |day| signing::backfill(pipeline, warehouse, day.date))?;
        days = load()?;
    }
    let spanned = spanning::update(pipeline, warehouse, &days, force, outcome)?;
    if portfolios::update(pipeline, warehouse, &days, force, outcome)? || spanned {
        days = load()?;
    }
    omissions::tell(&days, &audit, outcome);
    if let Err(Error::Damaged { file, problem }) = warehouse.read_summary(&tables::STUDY) {
        outcome.warn_once(
            file.clone(),
            &format!("{file} {problem}; only `leadlag study` can write it again"),
        );
    }

    let contents: Vec<_> = days
        .iter()
        .map(|day| (day.date, day.contents(), Vec::from_iter(day.left_out.values())))
        .collect();
    let origin =
        origin_of(&(contents, pipeline.errors, pipeline.calibrate, &pipeline.comparisons))?;
    let mut is_current = !force && warehouse.read_cache::<State>(SUMMARY_STATE)?.origin == origin;
    for table in DERIVED {
        is_current = is_current && warehouse.checksum_matches(table)?;
    }
    if is_current {
        return Ok(());
    }
    // Until the last table is written, no state must vouch for them.
    warehouse.store.remove(SUMMARY_STATE)?;
    let quarters = Quarters { warehouse, days: &days, force };
    let write = |rows: Rows| {
        let table = rows.table;
        let batch = rows.finish()?;
        lock.check()?;
        warehouse.write_summary(table, &batch)
    };
    for family in t_tests::families(pipeline) {
        let (rows, doubtful) = family.rows(&quarters, pipeline)?;
        write(rows)?;
        if !doubtful.is_empty() {
            outcome.warn_once("calibrate".to_owned(), &format!(
                "over {MANY_DAYS} days or more, a small bias of F outlasts its noise, so the stars on `lead_lag` of {} cannot be trusted; set `calibrate = true` under [summary] (`net_lead` and `leaders` are not affected)",
                leadlag_core::text::listed(doubtful, 4)
            ));
        }
    }
    write(patterns::rows(&quarters)?)?;
    write(portfolios::summary(&quarters)?)?;
    write(omissions::rows(&days))?;
    warehouse.write_json(SUMMARY_STATE, &State { origin })
}
