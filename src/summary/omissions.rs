//! Tells what the summaries leave out, and why.

use std::collections::{BTreeMap, BTreeSet};

use leadlag_core::text::{counted, listed};
use leadlag_warehouse::audit::Audit;
use leadlag_warehouse::rows::Rows;
use leadlag_warehouse::tables;

use super::days::StoredDay;
use crate::outcome::Outcome;

/// `days_left_out`
pub fn rows(days: &[StoredDay]) -> Rows {
    let mut rows = Rows::new(&tables::DAYS_LEFT_OUT);
    for day in days {
        for ([basket, fit], reason) in &day.left_out {
            rows.push(tables::DayLeftOutRow { date: day.date, basket, fit, reason });
        }
    }
    rows
}

pub fn tell(days: &[StoredDay], audit: &Audit, outcome: &mut Outcome) {
    for damage in &audit.damage {
        match damage.date {
            Some(date) => outcome.fail_for_damage(
                date,
                format!("{damage}, so the summaries leave {date} out; a run over that day mends it if its input is there"),
            ),
            None => outcome.warn_once(damage.file.clone(), &damage.to_string()),
        }
    }
    let mut by_reason: BTreeMap<&str, (BTreeSet<String>, usize)> = BTreeMap::new();
    for day in days.iter().filter(|day| !day.is_damaged) {
        for reason in day.left_out.values().collect::<BTreeSet<_>>() {
            by_reason.entry(reason).or_default().1 += 1;
        }
        for (names, reason) in &day.left_out {
            by_reason.entry(reason).or_default().0.insert(names.join("/"));
        }
    }
    for (reason, (fits, count)) in by_reason {
        let count = counted(count, "day");
        let message =
            format!("the summaries of {} have left out {count} with {reason}", listed(fits, 6));
        outcome.warn_once(message.clone(), &message);
    }
    outcome.days_left_out = days.iter().filter(|day| !day.left_out.is_empty()).count();
}
