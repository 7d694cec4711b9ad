//! One fit of one day, without a warehouse.

use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_core::models::Estimates;
use leadlag_core::models::estimates::FitError;
use leadlag_ingest::find::index::Index;
use leadlag_ingest::{Archive, TickFile};
use leadlag_storage::Object;

use crate::config::pipeline::Pipeline;
use crate::day::fit_rows::DayRows;
use crate::day::prices::Day;
use crate::day::warnings::warnings;
use crate::input::preflight;

pub struct FittedDay {
    pub date: NaiveDate,
    pub estimates: Estimates,
    pub rows: DayRows,
    pub warnings: Vec<String>,
}

pub fn fit_day(pipeline: &Pipeline, object: Object) -> Result<FittedDay> {
    let jobs = pipeline.jobs();
    let ([job], [fit]) = (&jobs[..], &pipeline.fits[..]) else {
        return Err(Error::usage("give one fit and at most one basket, or run a pipeline"));
    };
    if fit.pairwise || fit.spanning_name().is_some() {
        return Err(Error::usage(
            "a fit that is `pairwise` or spans days needs a warehouse; run it in a pipeline",
        ));
    }
    let reader = pipeline.reader();
    // The index would keep only the text of an error.
    TickFile::open(&object, &reader)?;
    let objects = [object];
    let mut index = Index::build(&objects, &reader, &Index::default())?;
    preflight::check(pipeline, &objects, &reader, &mut index)?;
    let dates: Vec<NaiveDate> = index.days(&objects).into_keys().collect();
    let date = match dates[..] {
        [date] => date,
        [first, .., last] => {
            return Err(Error::SeveralDays {
                days: dates.len(),
                first: first.to_string(),
                last: last.to_string(),
            });
        }
        [] => return Err(Error::internal("trades without a day passed the preflight")),
    };

    let trades = Archive::open(&objects, &index, &reader, [date]).day(
        date,
        &[0],
        &pipeline.wanted(Some(date)),
    )?;
    let mut warnings: Vec<_> =
        warnings(pipeline, date, &trades).into_iter().map(|(_, message)| message).collect();
    let day = Day::new(pipeline, date, Ok(&trades));
    let (done, fitted) = day.fit_basket(job, fit);
    // Without estimates, the warnings are often what explains it.
    let explained = || {
        let messages = done.fits.iter().map(|row| &row.message);
        messages.chain(&warnings).cloned().collect::<Vec<_>>().join("; ")
    };
    let notes = fitted.notes();
    let mut estimates = fitted.outcome.map_err(|error| match error {
        FitError::Skipped(_) => Error::TooLittleData { reason: explained() },
        _ => Error::FitFailed { reason: explained() },
    })?;
    estimates.notes.extend(notes);
    let mut gaps = crate::day::gaps::Gaps::default();
    done.gaps.iter().for_each(|gap| gaps.add(&fit.name, date, *gap));
    warnings.extend(gaps.warning(&pipeline.fits));
    let mut rows = crate::day::coverage::rows(&day);
    rows.append(done.rows);
    Ok(FittedDay { date, estimates, rows, warnings })
}
