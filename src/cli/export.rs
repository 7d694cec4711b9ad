//! `leadlag export`

use std::io::Write;
use std::path::PathBuf;

use leadlag_core::error::{Error, Result};
use leadlag_core::text::counted;

use super::output_file::write_whole;
use super::report::ScopeFlags;
use super::shared::{Ending, say_lines};
use crate::api::Warehouse;
use crate::report::DOCUMENT;

/// Write the report's figures as SVG, and its tables as CSV and LaTeX
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  leadlag export warehouse/ --output paper/\n  leadlag export warehouse/ --output paper/ --basket banks --fit mla"
)]
pub struct Export {
    /// The warehouse: a folder or an s3:// URL
    #[arg(value_name = "DIR")]
    warehouse: String,
    /// The folder to write to; files of the same names are replaced, and no others are touched
    #[arg(long, short, default_value = "export", value_name = "FOLDER")]
    output: PathBuf,
    #[command(flatten)]
    scope: ScopeFlags,
}

impl Export {
    pub(super) fn run(self) -> Result<Ending> {
        let folder = self.output.display();
        if self.output.to_string_lossy().contains("://") {
            return Err(Error::usage("--output must be a local folder"));
        } else if self.output.exists() && !self.output.is_dir() {
            return Err(Error::usage(format!("{folder} is a file; --output names a folder")));
        }
        let files = Warehouse::open(&self.warehouse)?.export(&self.scope.into())?;
        for (name, contents) in &files {
            let path = self.output.join(name);
            write_whole(&path, |mut file| {
                file.write_all(contents.as_bytes())
                    .map_err(|cause| Error::storage(path.display(), cause))
            })?;
        }
        let count = |extension| {
            files.keys().filter(|name| name.ends_with(extension) && *name != DOCUMENT).count()
        };
        say_lines([format!(
            "Wrote {} and {} to {folder}. The LaTeX document {DOCUMENT} there shows them all.",
            counted(count(".svg"), "figure"),
            counted(count(".tex"), "table")
        )])?;
        Ok(Ending::Done)
    }
}
