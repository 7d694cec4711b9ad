//! `leadlag sql`

use std::fs::File;
use std::io::Seek;
use std::path::PathBuf;

use leadlag_core::error::{Error, Result};
use leadlag_warehouse::{Warehouse, consistently};

use super::shared::{Ending, emit, write_whole};
use crate::output::{self, Format};

/// Query a warehouse; every table is there by its name
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  leadlag sql warehouse/ \"SELECT * FROM leaders WHERE period = 'all'\"\n  \
    leadlag sql warehouse/ \"SELECT * FROM covariances WHERE date >= '2014-06-01'\" --output june.parquet"
)]
pub struct Query {
    /// The warehouse: a folder or an s3:// URL
    #[arg(value_name = "DIR")]
    warehouse: String,
    /// One read-only statement, after any SET statements; SHOW TABLES and DESCRIBE work too
    #[arg(allow_hyphen_values = true)]
    query: String,
    /// [default: by the ending of --output, or else table]
    #[arg(long, value_enum)]
    format: Option<Format>,
    /// Write to this file, not to standard output
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl Query {
    pub(super) fn run(self) -> Result<Ending> {
        let warehouse = Warehouse::open(&self.warehouse)?;
        let ending = self
            .output
            .as_ref()
            .and_then(|path| clap::ValueEnum::from_str(path.extension()?.to_str()?, true).ok());
        let format = self.format.or(ending).unwrap_or(Format::Table);
        if format == Format::Parquet && self.output.is_none() {
            return Err(Error::usage("Parquet needs a file; give --output FILE"));
        } else if self.output.as_ref().is_some_and(|path| path.to_string_lossy().contains("://")) {
            return Err(Error::usage("--output must be a local file"));
        }
        // The result is held back until it is known that no day changed under the query.
        let fail = |cause| Error::storage(std::env::temp_dir().display(), cause);
        let mut result: File = consistently(&warehouse, |sql| {
            let file = tempfile::tempfile().map_err(fail)?;
            output::write(sql, &self.query, format, &file).map(|()| file)
        })?;
        result.rewind().map_err(fail)?;
        match &self.output {
            Some(path) => write_whole(path, |mut file| {
                std::io::copy(&mut result, &mut file)
                    .map(drop)
                    .map_err(|cause| Error::storage(path.display(), cause))
            })?,
            None => emit(result)?,
        }
        Ok(Ending::Done)
    }
}
