//! The stage of the summary tables.

use leadlag_core::error::Result;
use leadlag_warehouse::tables;

use super::omissions;
use super::stage::{Computed, Request, Stage};
use crate::config::pipeline::Pipeline;
use crate::plan::stage::{Declaration, Need, Schedule};
use crate::summary::quarters::Quarters;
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
            &tables::INTRADAY,
            &tables::PORTFOLIOS,
        ];
        let writes = vec![
            &tables::PARAMETER_TESTS,
            &tables::CORRELOGRAM_TESTS,
            &tables::LEADERS,
            &tables::DELAYS,
            &tables::COMPARISONS,
            &tables::INTRADAY_PATTERNS,
            &tables::PORTFOLIO_SUMMARY,
            &tables::DAYS_LEFT_OUT,
        ];
        let mut declaration = Declaration::new(
            Schedule::Summary("summaries"),
            3,
            needs.map(Need::all).into(),
            writes,
        );
        let options = &mut declaration.settings.options;
        options.insert("errors", self.0.errors);
        options.insert("calibrate", self.0.calibrate);
        options.insert("compare", &self.0.comparisons);
        declaration
    }

    fn compute(&self, request: &Request<'_>) -> Result<Computed> {
        let &Request { inputs, warehouse, force, .. } = request;
        let quarters = Quarters { warehouse, inputs, force };
        let mut tables = Vec::new();
        for family in t_tests::families(self.0) {
            tables.push(family.rows(&quarters, self.0)?);
        }
        tables.push(patterns::rows(&quarters)?);
        tables.push(portfolios::rows(&quarters)?);
        tables.push(omissions::rows(&inputs.of(&tables::FITS)?));
        Ok(Computed { tables, ..Computed::default() })
    }
}
