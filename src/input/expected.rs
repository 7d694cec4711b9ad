//! What `status` measures a warehouse against.

use std::collections::BTreeSet;

use chrono::NaiveDate;
use leadlag_core::time::calendar::Calendar;
use serde::{Deserialize, Serialize};

use crate::config::pipeline::Pipeline;
use crate::input::files::Inputs;

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct Expected {
    /// Every session from the first day of input to the last.
    pub dates: BTreeSet<NaiveDate>,
    /// Why files could not be read in the last run.
    pub unreadable: Vec<String>,
    /// Those that were passed over, since an operator has acknowledged them.
    #[serde(default)]
    pub acknowledged: Vec<String>,
    /// Those that hold nothing needed, each with the reason.
    #[serde(default)]
    pub passed_over: Vec<String>,
}

impl Expected {
    pub const KEY: &str = "_state/expected.json";

    /// `dates` are those with input now, or with results from earlier input.
    pub fn new(pipeline: &Pipeline, inputs: &Inputs, dates: &BTreeSet<NaiveDate>) -> Self {
        let span = dates
            .first()
            .into_iter()
            .flat_map(NaiveDate::iter_days)
            .take_while(|date| Some(date) <= dates.last());
        let is_session = |date: &NaiveDate| {
            !matches!(pipeline.market.calendar, Calendar::None)
                && pipeline.market.session(*date).is_some()
        };
        Self {
            dates: span.filter(|date| dates.contains(date) || is_session(date)).collect(),
            unreadable: inputs.index.errors().cloned().collect(),
            acknowledged: inputs.passed_over.iter().map(|file| file.reason.clone()).collect(),
            passed_over: inputs
                .index
                .others()
                .map(|(name, reason)| format!("{name}: {reason}"))
                .collect(),
        }
    }
}
