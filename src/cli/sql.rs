//! `leadlag sql`

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::ValueEnum;
use leadlag_core::error::{Error, Result};
use leadlag_warehouse::sql::{Limits, Sql};
use leadlag_warehouse::{Warehouse, consistently};

use super::output_file::{extension, is_stream, write_whole};
use super::process::{RemovedOnExit, watch_memory};
use super::shared::Ending;
use super::user_table::UserTable;
use crate::output::{self, Destination, Format};

/// This much of a result is held back, so that a query which fails early prints nothing.
const HELD_BYTES: usize = 1 << 20;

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
    /// A CSV or Parquet file of your own, which the query knows as NAME; it can be repeated
    #[arg(long, value_name = "NAME=FILE")]
    table: Vec<String>,
}

/// The format to write, which must agree with the file's extension.
fn format_for(output: Option<&Path>, asked: Option<Format>) -> Result<Format> {
    let extension = output.map(extension).unwrap_or_default();
    let name = output.unwrap_or(Path::new("")).display();
    match (Format::from_str(&extension, true).ok(), asked) {
        (_, Some(Format::Parquet)) if output.is_none() => {
            Err(Error::usage("Parquet needs a file; give --output FILE"))
        }
        (Some(named), Some(asked)) if named != asked => {
            Err(Error::usage(format!("--format does not agree with the name {name}; change one")))
        }
        (Some(format), _) | (_, Some(format)) => Ok(format),
        _ if ["", "txt"].contains(&extension.as_str()) => Ok(Format::Table),
        _ => Err(Error::usage(format!(
            "a result cannot be written as .{extension}; give a name that ends in .csv, .json, .parquet or .txt, or say with --format what {name} should hold"
        ))),
    }
}

/// A writer that counts the bytes which have passed it.
struct Counted<W>(W, usize);

impl<W: Write> Write for Counted<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).inspect(|count| self.1 += count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// A query that is ready to run.
struct Job<'a> {
    warehouse: Warehouse,
    query: &'a str,
    tables: Vec<UserTable>,
    limits: Arc<Limits>,
    format: Format,
}

impl Job<'_> {
    fn consistently(&self, mut work: impl FnMut(&Sql) -> Result<()>) -> Result<()> {
        consistently(&self.warehouse, |sql| {
            self.tables.iter().try_for_each(|table| table.register(sql))?;
            work(sql)
        })
    }

    fn write_file(&self, mut file: &File, name: &str) -> Result<()> {
        self.consistently(|sql| {
            file.set_len(0)
                .and_then(|()| file.rewind())
                .map_err(|cause| Error::storage(name, cause))?;
            let destination = Destination { out: &mut file, name, is_terminal: false };
            output::write(sql, self.query, &self.limits, self.format, destination)
        })
    }

    fn write_stream(&self, out: impl Write + Send + IsTerminal, name: &str) -> Result<()> {
        let is_terminal = out.is_terminal();
        let mut out = Counted(out, 0);
        let outcome = self.consistently(|sql| {
            if out.1 > 0 {
                return Err(Error::storage(
                    self.warehouse.name(),
                    "a run replaced a day long before the query came to read it, so the result is incomplete; run the query again, or give --output FILE",
                ));
            }
            let mut held = BufWriter::with_capacity(HELD_BYTES, &mut out);
            let destination = Destination { out: &mut held, name, is_terminal };
            let outcome = output::write(sql, self.query, &self.limits, self.format, destination)
                .and_then(|()| held.flush().map_err(|cause| Error::storage(name, cause)));
            // Dropping the writer would print what a failed query has left in it.
            drop(held.into_parts());
            outcome
        });
        match outcome {
            // A reader that has gone, such as `head`, is no error.
            Err(Error::Storage(error)) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            outcome => outcome,
        }
    }
}

impl Query {
    pub(super) fn run(self) -> Result<Ending> {
        let format = format_for(self.output.as_deref(), self.format)?;
        let warehouse = Warehouse::open(&self.warehouse)?;
        // Without a temporary folder, only a query that has to spill fails.
        let spill_folder = tempfile::tempdir().ok();
        let _cleanup = spill_folder.as_ref().map(|folder| RemovedOnExit::new(folder.path()));
        let limits =
            Arc::new(Limits::new(spill_folder.as_ref().map(|folder| folder.path().into())));
        watch_memory(limits.clone());
        let tables = UserTable::read_all(&self.table)?;
        let job = Job { warehouse, query: &self.query, tables, limits, format };
        match &self.output {
            None => job.write_stream(io::stdout(), "standard output"),
            Some(path) => write_whole(path, |file| {
                let name = &path.display().to_string();
                if !is_stream(path) {
                    return job.write_file(file, name);
                }
                job.write_stream(
                    file.try_clone().map_err(|cause| Error::storage(name, cause))?,
                    name,
                )
            }),
        }?;
        Ok(Ending::Done)
    }
}
