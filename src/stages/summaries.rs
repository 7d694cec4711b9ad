//! The stage of the summary tables.

use leadlag_core::error::Result;
use leadlag_warehouse::tables;

use super::omissions;
use super::stage::{Computed, Request, Stage};
use crate::config::fit::{FitSettings, Price};
use crate::config::pipeline::Pipeline;
use crate::plan::stage::{Declaration, Need, Schedule};
use crate::summary::leads::{self, LeadFit, LeadHistory};
use crate::summary::periods::History;
use crate::summary::quarters::{Quarters, Shows, View};
use crate::summary::{patterns, portfolios, t_tests};

struct Summaries<'a>(&'a Pipeline);

pub fn stage(pipeline: &Pipeline) -> Option<Box<dyn Stage + '_>> {
    Some(Box::new(Summaries(pipeline)))
}

impl Stage for Summaries<'_> {
    fn declaration(&self) -> Declaration {
        let needs = [
            &tables::FITS,
            &tables::PARAMETERS,
            &tables::BIASES,
            &tables::CORRELOGRAMS,
            &tables::LEAD_CURVES,
            &tables::DIAGNOSTICS,
            &tables::PREDICTION_MOMENTS,
            &tables::INTRADAY,
            &tables::PORTFOLIOS,
        ];
        let writes = vec![
            &tables::PARAMETER_TESTS,
            &tables::CORRELOGRAM_TESTS,
            &tables::LEADERS,
            &tables::DELAYS,
            &tables::LEAD_CURVE_TESTS,
            &tables::VERDICTS,
            &tables::LEAD_SCORES,
            &tables::EVENT_COMPARISONS,
            &tables::COMPARISONS,
            &tables::INTRADAY_PATTERNS,
            &tables::PORTFOLIO_SUMMARY,
            &tables::DAYS_LEFT_OUT,
        ];
        let mut declaration = Declaration::new(
            Schedule::Summary("summaries"),
            4,
            needs.map(Need::all).into(),
            writes,
        );
        let options = &mut declaration.settings.options;
        options.insert("errors", self.0.errors);
        options.insert("calibrate", self.0.calibrate);
        options.insert("compare", &self.0.comparisons);
        options.insert("events", &self.0.events);
        declaration
    }

    fn compute(&self, request: &Request<'_>) -> Result<Computed> {
        let &Request { inputs, warehouse, force, .. } = request;
        let quarters = Quarters { warehouse, inputs, force };
        let mut tables = Vec::new();
        for family in t_tests::families(self.0) {
            tables.push(family.rows(&quarters, self.0)?);
        }
        let history = LeadHistory::read(|source| {
            let views = [View { shows: Shows::Leads, ..View::converged(source.table) }];
            let mut history = History::default();
            let query = source.query(source.table.name);
            quarters.each((source.name, &query, &views), |_, batch| history.add(batch))?;
            Ok(history)
        })?;
        let fits = Vec::from_iter(self.0.fits.iter().map(lead_fit));
        tables.extend(leads::rows(&history.tests(&fits, self.0.errors)));
        tables.push(leads::scores::rows(&quarters, self.0.errors)?);
        tables.push(leads::events::rows(&history.delays, self.0));
        tables.push(patterns::rows(&quarters)?);
        tables.push(portfolios::rows(&quarters)?);
        tables.push(omissions::rows(&inputs.of(&tables::FITS)?));
        Ok(Computed { tables, ..Computed::default() })
    }
}

fn lead_fit(fit: &FitSettings) -> LeadFit {
    LeadFit {
        name: fit.name.clone(),
        model: fit.model.name().to_owned(),
        reference: fit.reference().map(str::to_owned),
        takes_mids: fit.price == Price::Mid || fit.prefers_mids,
        has_window: fit.window.is_some(),
    }
}
