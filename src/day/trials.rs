//! Fits a pipeline's days without a warehouse, for studies that want each fit beside its data.

use leadlag_core::error::{Error, Result};
use leadlag_core::grid::Grid;
use leadlag_core::models::Estimates;
use leadlag_ingest::Archive;
use leadlag_ingest::find::discover::discover;
use leadlag_ingest::find::index::Index;
use leadlag_numerics::parallel;

use crate::config::basket::Basket;
use crate::config::fit::FitSettings;
use crate::config::pipeline::Pipeline;
use crate::day::estimation::Fitted;
use crate::day::prices::Day;
use crate::day::warnings::warnings;
use crate::input::preflight;
use crate::outcome::Outcome;
use crate::progress::Progress;

/// One fit of one basket on one day.
pub struct Trial<'a> {
    pub fit: &'a FitSettings,
    /// `None` if it was skipped or failed.
    pub estimates: Option<Estimates>,
    /// The one-second prices of its window.
    pub seconds: Grid,
}

/// What `measure` makes of each basket's trials on each day, in date order. It is told how many days
/// came before.
pub fn measure_days<T: Send>(
    pipeline: &Pipeline,
    measure: impl Fn(usize, &Basket, Vec<Trial<'_>>) -> T + Sync,
) -> Result<Vec<T>> {
    let objects = discover(&pipeline.inputs)?;
    let reader = pipeline.reader();
    let mut index = Index::build(&objects, &reader, &Index::default())?;
    preflight::check(pipeline, &objects, &reader, &mut index)?;
    if let Some(error) = index.errors().next() {
        return Err(Error::input(error));
    }
    let mut outcome = Outcome::default();
    crate::input::files::announce(&index, &Index::default(), &mut outcome);
    let days = index.days(&objects);
    let archive = Archive::open(&objects, &index, &reader, days.keys().copied());
    let progress = Progress::new(days.len(), "days");
    let mut measured = Vec::new();
    // As many days at a time as there are threads, so that no more are in memory.
    for batch in Vec::from_iter(days.iter().enumerate()).chunks(rayon::current_num_threads()) {
        let results = parallel::try_map(batch, |&(number, (&date, files))| -> Result<_> {
            let trades = archive.day(date, files, &pipeline.wanted(Some(date)))?;
            let day = Day::new(pipeline, date, Ok(&trades));
            let values = parallel::map(&pipeline.baskets, |basket| {
                measure(number, basket, trials(&day, basket))
            });
            progress.advance(date);
            Ok((values, warnings(pipeline, date, &trades)))
        })?;
        for (values, warnings) in results {
            measured.extend(values);
            warnings.into_iter().for_each(|(key, message)| outcome.warn_once(key, &message));
        }
    }
    Ok(measured)
}

fn trials<'a>(day: &Day<'a>, basket: &Basket) -> Vec<Trial<'a>> {
    let fits = day.pipeline.fits.iter();
    fits.filter(|fit| fit.applies_to(basket) && fit.is_daily() && fit.takes_all_at_once())
        .filter_map(|fit| {
            let seconds = day.seconds(basket, fit).ok()?;
            let Fitted { outcome, .. } = day.estimate(fit, day.grid(basket, fit), false);
            Some(Trial { fit, estimates: outcome.ok(), seconds })
        })
        .collect()
}
