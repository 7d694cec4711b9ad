//! Reading a warehouse.

use std::collections::BTreeMap;

use arrow::array::RecordBatch;
use leadlag_core::error::Result;
use leadlag_numerics::checkpoint::checkpoint;
use leadlag_warehouse::consistently;
use leadlag_warehouse::sql::Limits;

use crate::report::{self, ReportScope};
use crate::summary::leads::{self, Verdict};

/// The tables that runs have written, in a folder or on S3.
#[derive(Clone)]
pub struct Warehouse(pub(crate) leadlag_warehouse::Warehouse);

impl Warehouse {
    /// Opens a folder or an `s3://` URL that a run has written. The folder of `leadlag demo` or
    /// `leadlag simulate` stands for the warehouse inside it.
    ///
    /// ```no_run
    /// let warehouse = leadlag::Warehouse::open("warehouse/")?;
    /// let verdicts = warehouse.sql("SELECT * FROM verdicts WHERE period = 'all'")?;
    /// println!("{} rows", verdicts.num_rows());
    /// std::fs::write("report.html", warehouse.report(&Default::default())?)?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If there is no warehouse, or it is from a newer release.
    pub fn open(location: &str) -> Result<Self> {
        leadlag_warehouse::Warehouse::open(location).map(Self)
    }

    /// The result of one read-only statement. While a run is writing, it sees every day as it was
    /// before the run's change or after it.
    ///
    /// The query has the limits of `leadlag sql`, but its whole result is held in memory.
    /// A [`Stop`](crate::Stop) ends it.
    ///
    /// # Errors
    ///
    /// If the query is wrong or over a limit, or a file that it needs is missing, damaged or cannot be read.
    pub fn sql(&self, query: &str) -> Result<RecordBatch> {
        let limits = || Limits::new(None).with_checkpoint(checkpoint);
        consistently(&self.0, |sql| sql.query_within(&limits(), query))
    }

    /// Whether each symbol leads, over all days. Each basket's symbols are in the order of their leads.
    ///
    /// # Errors
    ///
    /// If the table `verdicts` is damaged or cannot be read.
    pub fn verdicts(&self) -> Result<Vec<Verdict>> {
        leads::stored_verdicts(&self.0)
    }

    /// The report, as one self-contained HTML page.
    ///
    /// # Errors
    ///
    /// If the scope names a basket, a fit or a day that is not there, or a file of its days is
    /// missing, damaged or cannot be read.
    pub fn report(&self, scope: &ReportScope) -> Result<String> {
        report::html(&self.0, scope)
    }

    /// The files of `leadlag export`, by their names: the report's figures as SVG, its tables as
    /// CSV and LaTeX, and a LaTeX document of them all.
    ///
    /// # Errors
    ///
    /// As for [`report`](Self::report), and if the scope has no days.
    pub fn export(&self, scope: &ReportScope) -> Result<BTreeMap<String, String>> {
        report::files(&self.0, scope)
    }
}
