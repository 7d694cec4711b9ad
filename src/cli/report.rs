//! `leadlag report`

use std::io::Write;
use std::path::PathBuf;

use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};

use super::output_file::{extension, write_whole};
use super::shared::{Ending, say_lines};
use crate::api::Warehouse;
use crate::report::ReportScope;

/// Write the results as one self-contained HTML page
#[derive(Default, clap::Args)]
#[command(
    after_help = "Examples:\n  leadlag report warehouse/\n  leadlag report warehouse/ --basket banks --day 2014-06-18 --output fomc.html"
)]
pub struct Report {
    /// The warehouse: a folder or an s3:// URL
    #[arg(value_name = "DIR")]
    pub warehouse: String,
    /// The page to write, as HTML
    #[arg(long, short, default_value = "report.html", value_name = "FILE")]
    pub output: PathBuf,
    #[command(flatten)]
    pub scope: ScopeFlags,
}

/// The flags of `report` and `export` that choose what is shown.
#[derive(Default, clap::Args)]
pub struct ScopeFlags {
    /// The first day, as YYYY-MM-DD
    #[arg(long, value_name = "DATE")]
    from: Option<NaiveDate>,
    /// The last day, which is included
    #[arg(long, value_name = "DATE")]
    to: Option<NaiveDate>,
    /// Show only this basket; can be repeated
    #[arg(long, value_name = "NAME")]
    basket: Vec<String>,
    /// Show only this fit; can be repeated
    #[arg(long, value_name = "NAME")]
    fit: Vec<String>,
    /// Show this day beside the average day
    #[arg(long, value_name = "DATE")]
    day: Option<NaiveDate>,
}

impl From<ScopeFlags> for ReportScope {
    fn from(ScopeFlags { from, to, basket, fit, day }: ScopeFlags) -> Self {
        Self { from, to, baskets: basket, fits: fit, day }
    }
}

impl Report {
    pub(super) fn run(self) -> Result<Ending> {
        let name = self.output.display();
        if !["html", "htm", ""].contains(&extension(&self.output).as_str()) {
            return Err(Error::usage(format!(
                "the report is HTML, so it cannot be written as {name}; give a name that ends in .html, or use `leadlag export` for SVG, CSV and LaTeX"
            )));
        }
        let scope = self.scope.into();
        let warehouse = Warehouse::open(&self.warehouse)?;
        write_whole(&self.output, |mut file| {
            let page = warehouse.report(&scope)?;
            file.write_all(page.as_bytes()).map_err(|cause| Error::storage(&name, cause))
        })?;
        say_lines([format!("Wrote the report to {name}.")]).map(|()| Ending::Done)
    }
}
