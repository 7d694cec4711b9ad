//! Fits without a warehouse: for the library, and for the studies.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_core::grid::Grid;
use leadlag_core::models::Estimates;
use leadlag_core::models::estimates::FitError;
use leadlag_ingest::find::discover::discover;
use leadlag_ingest::find::index::{Entry, Index};
use leadlag_ingest::{Archive, DayTrades};
use leadlag_numerics::parallel;
use leadlag_storage::Object;

use crate::config::basket::Basket;
use crate::config::fit::FitSettings;
use crate::config::pipeline::Pipeline;
use crate::day::fit_rows::DayRows;
use crate::day::gaps::Gaps;
use crate::day::prices::Day;
use crate::day::sample::Sample;
use crate::day::warnings::warnings;
use crate::day::work::JobResult;
use crate::day::{coverage, flags};
use crate::input::preflight;
use crate::outcome::{DayFlag, Outcome};
use crate::plan::job::Job;
use crate::progress::Progress;

/// One fit of one day, with its rows of the daily tables.
pub struct FittedDay {
    pub date: NaiveDate,
    pub estimates: Estimates,
    pub rows: DayRows,
    pub warnings: Vec<String>,
}

/// One fit of one basket on one day, beside its data.
pub struct Trial<'a> {
    pub fit: &'a FitSettings,
    /// `None` if the fit was skipped or failed.
    pub estimates: Option<Estimates>,
    /// The one-second prices of its window.
    pub seconds: Grid,
}

/// The indices of each day's files.
type FilesByDay = BTreeMap<NaiveDate, Vec<usize>>;

/// Indexes and checks some files as a run does, and lets `read` take their days.
fn with_archive<T>(
    pipeline: &Pipeline,
    objects: &[Object],
    read: impl FnOnce(&Index, &Archive<'_>, &FilesByDay) -> Result<T>,
) -> Result<T> {
    let reader = pipeline.reader();
    let mut index = Index::build(objects, &reader, &Index::default())?;
    if let [object] = objects {
        index.files[&object.name].require_prices()?;
    }
    preflight::check(pipeline, objects, &reader, &mut index)?;
    index.files.values().try_for_each(Entry::check)?;
    let days = index.days(objects);
    read(&index, &Archive::open(objects, &index, &reader, days.keys().copied()), &days)
}

/// Fits each day in `object` with the pipeline's one fit, if `check_dates` accepts them. A day that
/// cannot be fitted has an error of its own.
pub fn fit_days(
    pipeline: &Pipeline,
    object: Object,
    check_dates: impl FnOnce(&[NaiveDate]) -> Result<()>,
) -> Result<BTreeMap<NaiveDate, Result<FittedDay>>> {
    let jobs = pipeline.jobs();
    let ([job], [fit]) = (&jobs[..], &pipeline.fits[..]) else {
        return Err(Error::usage("give one fit and at most one basket, or run a pipeline"));
    };
    if fit.pairwise || fit.spanning_name().is_some() {
        return Err(Error::usage(
            "a fit that is `pairwise` or spans days needs a warehouse; run it in a pipeline",
        ));
    }
    with_archive(pipeline, &[object], |_, archive, days| {
        let dates = Vec::from_iter(days.keys().copied());
        check_dates(&dates)?;
        let mut fitted = BTreeMap::new();
        // Taking as many days at a time as there are threads bounds the memory.
        for batch in dates.chunks(rayon::current_num_threads()) {
            fitted.extend(parallel::try_map(batch, |&date| -> Result<_> {
                let trades = archive.day(date, &days[&date], &pipeline.wanted(Some(date)))?;
                Ok((date, fit_day(pipeline, job, fit, date, &trades)))
            })?);
        }
        Ok(fitted)
    })
}

fn fit_day(
    pipeline: &Pipeline,
    job: &Job<'_>,
    fit: &FitSettings,
    date: NaiveDate,
    trades: &DayTrades,
) -> Result<FittedDay> {
    let day = Day::new(pipeline, date, Ok(trades));
    let sample = Sample::new(&day, job.basket, fit);
    let fitted = sample.fit_basket(job.writes_prices);
    let done = JobResult::of(job, &sample, &job.basket.name, &fitted);
    let notes = sample.notes(&fitted);
    let mut warnings: Vec<_> =
        warnings(pipeline, date, trades).into_iter().map(|(_, message)| message).collect();
    let mut estimates = fitted.result.map_err(|error| {
        // Without estimates, the warnings are often what explains it.
        let reason = [&[done.worst().message], &warnings[..]].concat().join("; ");
        match error {
            FitError::Skipped(_) => Error::too_little_data(reason),
            _ => Error::fit_failed(reason),
        }
    })?;
    estimates.notes.extend(notes);
    warnings.extend(flags::rows(&day).map(|row| DayFlag::from(row).to_string()));
    let mut gaps = Gaps::default();
    done.gaps.iter().for_each(|gap| gaps.add(&fit.name, date, *gap));
    warnings.extend(gaps.warning(&pipeline.fits));
    let mut rows = coverage::rows(&day);
    rows.append(done.rows);
    Ok(FittedDay { date, estimates, rows, warnings })
}

/// What `measure` makes of each basket's trials on each day, in date order. Its first argument is
/// the number of earlier days. A basket has no trials on a day on which it is flagged.
pub fn measure_days<T: Send>(
    pipeline: &Pipeline,
    measure: impl Fn(usize, &Basket, Vec<Trial<'_>>) -> T + Sync,
) -> Result<Vec<T>> {
    with_archive(pipeline, &discover(&pipeline.inputs)?, |index, archive, days| {
        let mut outcome = Outcome::default();
        crate::input::files::announce(index, &Index::default(), &mut outcome);
        let progress = Progress::new(days.len(), "days");
        let mut measured = Vec::new();
        // Taking as many days at a time as there are threads bounds the memory.
        for batch in Vec::from_iter(days.iter().enumerate()).chunks(rayon::current_num_threads()) {
            let results = parallel::try_map(batch, |&(number, (&date, files))| -> Result<_> {
                let trades = archive.day(date, files, &pipeline.wanted(Some(date)))?;
                let day = Day::new(pipeline, date, Ok(&trades));
                let values = parallel::map(&pipeline.baskets, |basket| {
                    measure(number, basket, trials(&day, basket))
                });
                progress.advance(date);
                let flags = Vec::from_iter(flags::rows(&day).map(DayFlag::from));
                Ok((values, warnings(pipeline, date, &trades), flags))
            })?;
            for (values, warnings, flags) in results {
                measured.extend(values);
                warnings.into_iter().for_each(|(key, message)| outcome.warn_once(key, &message));
                flags.iter().for_each(|flag| outcome.warn_of_flag(flag));
            }
        }
        Ok(measured)
    })
}

fn trials<'a>(day: &'a Day<'a>, basket: &'a Basket) -> Vec<Trial<'a>> {
    let fits = day.pipeline.fits.iter();
    fits.filter(|fit| fit.applies_to(basket) && fit.is_daily() && fit.takes_all_at_once())
        .map(|fit| Sample::new(day, basket, fit))
        .filter(|sample| sample.finding(None).is_none())
        .filter_map(|sample| {
            let seconds = sample.seconds().ok()?;
            Some(Trial {
                fit: sample.fit,
                estimates: sample.fit_basket(false).result.ok(),
                seconds,
            })
        })
        .collect()
}
