//! What a run computes: the daily stage from raw files, and then the others from stored tables.

mod across_days;
pub mod daily;
pub mod forecast;
mod kept;
mod migration;
mod omissions;
mod portfolios;
mod returns;
mod spanning;
mod stage;
mod summaries;
#[cfg(test)]
mod tests;

use leadlag_core::error::Result;
use leadlag_warehouse::Warehouse;
use stage::Stage;

use crate::config::pipeline::Pipeline;
use crate::outcome::Outcome;
use crate::plan::selection::Selection;

/// The stages across days, in the order in which they run. One may read what an earlier one writes.
fn across_days(pipeline: &Pipeline) -> Result<Vec<Box<dyn Stage + '_>>> {
    let mut stages = spanning::stages(pipeline)?;
    stages.extend(returns::stage(pipeline));
    stages.extend(portfolios::stage(pipeline));
    stages.extend(summaries::stage(pipeline));
    stages.extend(forecast::stages(pipeline));
    Ok(stages)
}

/// Runs the daily stage on the current rayon pool. An error means that no day was started.
pub fn fit_days(
    pipeline: &Pipeline,
    warehouse: &Warehouse,
    selection: &Selection,
) -> Result<Outcome> {
    let later: Vec<_> = across_days(pipeline)?.iter().map(|stage| stage.declaration()).collect();
    daily::run(pipeline, warehouse, selection, &later)
}

/// Brings every stage across days up to date; with `force`, computes them all again.
pub fn summarise(
    pipeline: &Pipeline,
    warehouse: &Warehouse,
    force: bool,
    outcome: &mut Outcome,
) -> Result<()> {
    migration::prepare(pipeline, warehouse)?;
    across_days::run(&across_days(pipeline)?, pipeline, warehouse, force, outcome)
}
