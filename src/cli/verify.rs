//! `leadlag verify`

use leadlag_core::error::Result;
use leadlag_core::text::{counted, listed};
use leadlag_warehouse::Warehouse;
use leadlag_warehouse::audit::{Audit, Depth};

use super::shared::{Ending, Style, say_json, say_lines};

/// The most damaged files that the text lists; JSON has them all.
const MAX_LINES: usize = 50;

/// Check every file against its manifest; the exit code is 1 if any is damaged
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  leadlag verify warehouse/\n  leadlag verify warehouse/ --format json"
)]
pub struct Verify {
    /// The warehouse: a folder or an s3:// URL
    #[arg(value_name = "DIR")]
    warehouse: String,
    #[arg(long, value_enum, default_value_t)]
    format: Style,
}

fn lines(audit: &Audit) -> Vec<String> {
    let mut lines: Vec<_> = audit.damage.iter().take(MAX_LINES).map(ToString::to_string).collect();
    if audit.damage.len() > MAX_LINES {
        lines.push(format!("{} more; --format json lists all", audit.damage.len() - MAX_LINES));
    }
    if !audit.snapshot.pending.is_empty() {
        lines.push(format!(
            "Not checked, since a run is writing them or was interrupted: {}.",
            listed(&audit.snapshot.pending, 5)
        ));
    }
    let read =
        format!("Read {} ({:.1} MB)", counted(audit.files, "file"), audit.bytes as f64 / 1e6);
    lines.push(match audit.damage.len() {
        0 => format!("{read}: all are as they were written."),
        count => format!(
            "{read}, and found {}. `leadlag run` mends the days whose input is still there.",
            counted(count, "problem")
        ),
    });
    lines
}

impl Verify {
    pub(super) fn run(self) -> Result<Ending> {
        let warehouse = Warehouse::open(&self.warehouse)?;
        let audit = warehouse.audit(Depth::Everything, |_| true)?;
        if let Err(error) = audit.record_damaged_days(&warehouse) {
            tracing::warn!("{error}; the damage is not noted for the next run, so give it --force");
        }
        match self.format {
            Style::Json => say_json(&audit)?,
            Style::Text => say_lines(lines(&audit))?,
        }
        Ok(if audit.damage.is_empty() { Ending::Done } else { Ending::PartlyFailed })
    }
}
