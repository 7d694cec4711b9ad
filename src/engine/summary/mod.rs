//! The summarise stage: whatever spans days.

mod confidence_set;
mod days;
mod kept;
mod mean_test;
mod origin;
mod patterns;
mod portfolios;
mod quarters;
mod spanning;
mod t_tests;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

pub use mean_test::{q_values, stars};

use crate::engine::pipeline::{Outcome, Pipeline};
use crate::engine::warehouse::Warehouse;
use crate::error::Result;
use days::StoredDay;
use origin::origin_of;
use quarters::Quarters;

const STATE: &str = "_state/summary.json";
/// What the summary tables were made from.
#[derive(Default, Deserialize, Serialize)]
struct State {
    origin: String,
    /// The folders that have a file.
    tables: BTreeSet<String>,
}

/// Brings everything that spans days up to date; with `force`, does it all again.
pub fn summarise(
    pipeline: &Pipeline,
    warehouse: &Warehouse,
    force: bool,
    outcome: &mut Outcome,
) -> Result<()> {
    let lock = warehouse.store.lock("summary")?;
    warehouse.prepare()?;
    let mut days = StoredDay::load(warehouse)?;
    let spanned = spanning::update(pipeline, warehouse, &days, force, outcome)?;
    if portfolios::update(pipeline, warehouse, &days, force, outcome)? || spanned {
        days = StoredDay::load(warehouse)?;
    }

    let contents: Vec<_> = days.iter().map(|day| (day.date, &day.contents)).collect();
    let origin = origin_of(&(contents, pipeline.errors, &pipeline.comparisons))?;
    let state: State = warehouse.read_cache(STATE)?;
    let is_there =
        |folder: &String| warehouse.store.list(folder).is_ok_and(|files| !files.is_empty());
    if !force && state.origin == origin && state.tables.iter().all(is_there) {
        return Ok(());
    }
    // Until the last table is written, no state must vouch for them.
    warehouse.store.remove(STATE)?;
    let quarters = Quarters { warehouse, days: &days, force };
    let mut state = State { origin, tables: BTreeSet::new() };
    let mut write = |rows: crate::engine::warehouse::rows::Rows| {
        let table = rows.table;
        let batch = rows.finish()?;
        state.tables.extend((batch.num_rows() > 0).then(|| table.folder()));
        lock.check()?;
        warehouse.write_summary(table, &batch)
    };
    for family in t_tests::families(pipeline) {
        write(family.rows(&quarters, pipeline.errors)?)?;
    }
    write(patterns::rows(&quarters)?)?;
    write(portfolios::summary(&quarters)?)?;
    warehouse.write_json(STATE, &state)
}

/// Who leads and how sure that is, from the first row of a ranking in `leaders`.
pub fn verdict(symbol: &str, days: i64, q_value: f64) -> String {
    let span = crate::engine::text::counted(days as usize, "day");
    match q_value {
        _ if q_value.is_nan() => {
            format!("{symbol} is ahead, but {span} cannot say how sure that is")
        }
        ..0.001 => format!("{symbol} leads, very clearly (q < 0.001 over {span})"),
        ..=0.05 => format!("{symbol} leads (q = {q_value:.3} over {span})"),
        _ => format!("{symbol} is ahead, but that could be chance (q = {q_value:.2} over {span})"),
    }
}
