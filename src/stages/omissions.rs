//! Reports what the summaries leave out, and why.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use leadlag_core::error::Error;
use leadlag_core::text::{counted, listed};
use leadlag_warehouse::Warehouse;
use leadlag_warehouse::audit::Audit;
use leadlag_warehouse::rows::Rows;
use leadlag_warehouse::tables::{self, DayLeftOutRow};

use crate::outcome::Outcome;
use crate::plan::exclusions::Exclusion;
use crate::plan::stage::DayTable;
use crate::plan::stored::StoredDay;

/// The table `days_left_out`.
pub fn rows(days: &[DayTable]) -> Rows {
    let mut rows = Rows::new(&tables::DAYS_LEFT_OUT);
    for DayTable { day, .. } in days {
        for ([basket, fit], reason) in &day.exclusions {
            rows.push(DayLeftOutRow { date: day.date, basket, fit, reason: &reason.to_string() });
        }
    }
    rows
}

pub fn report(
    warehouse: &Warehouse,
    days: &[Arc<StoredDay>],
    audit: &Audit,
    outcome: &mut Outcome,
) {
    for damage in &audit.damage {
        match damage.date {
            Some(date) => outcome.fail_for_damage(
                date,
                format!("{damage}, so the summaries leave {date} out; a run over that day mends it if its input is there"),
            ),
            None => outcome.warn_once(damage.file.clone(), &damage.to_string()),
        }
    }
    if let Err(Error::Damaged { file, problem, .. }) = warehouse.read_summary(&tables::STUDY) {
        let message = format!("{file} {problem}; only `leadlag study` can write it again");
        outcome.warn_once(file, &message);
    }
    // Damage has just been reported, and a flag was reported by the run that found it.
    let mut by_reason: BTreeMap<&Exclusion, (BTreeSet<String>, BTreeSet<_>)> = BTreeMap::new();
    for day in days.iter().filter(|day| !day.is_damaged) {
        for (name, reason) in day.exclusions.iter().filter(|(_, reason)| !reason.is_flag()) {
            let (fits, dates) = by_reason.entry(reason).or_default();
            fits.insert(name.join("/"));
            dates.insert(day.date);
        }
    }
    for (reason, (fits, dates)) in by_reason {
        let count = counted(dates.len(), "day");
        let message =
            format!("the summaries of {} have left out {count} with {reason}", listed(fits, 6));
        outcome.warn_once(message.clone(), &message);
    }
    outcome.days_left_out = days.iter().filter(|day| !day.exclusions.is_empty()).count();
}
