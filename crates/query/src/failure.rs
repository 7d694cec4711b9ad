//! Why a query gave no rows.

use std::sync::Arc;

use arrow::error::ArrowError;
use datafusion::common::DataFusionError;

use crate::limits::Limits;

/// DataFusion's messages can quote a whole query, and are cut to this many characters.
const MAX_MESSAGE_LENGTH: usize = 2000;

/// An error of the caller's own, which comes back as it was given.
pub type Cause = Arc<dyn std::error::Error + Send + Sync>;

/// Why a call failed.
#[derive(Debug)]
pub enum Failure {
    /// A table could not be read, or the caller's visitor failed.
    Caller(Cause),
    /// The query names a table that the session lacks.
    UnknownTable(String),
    /// The query is wrong in another way.
    Query(String),
    /// Rows could not be spilled to disk.
    Spill(std::io::Error),
    /// The session could not be set up.
    Internal(String),
}

impl Failure {
    pub(crate) fn of_query(error: DataFusionError) -> Self {
        match error.find_root() {
            DataFusionError::External(cause) if let Some(cause) = cause.downcast_ref::<Cause>() => {
                Self::Caller(cause.clone())
            }
            DataFusionError::IoError(cause) => Self::spill(cause),
            DataFusionError::ArrowError(cause, _)
                if let ArrowError::IoError(_, cause) = &**cause =>
            {
                Self::spill(cause)
            }
            root => {
                let message = root.strip_backtrace();
                let line = message
                    .trim_start_matches("Execution error: ")
                    .split_whitespace()
                    .collect::<Vec<_>>()
                    .join(" ");
                Self::Query(line.chars().take(MAX_MESSAGE_LENGTH).collect())
            }
        }
    }

    /// Like `of_query`, for a query that runs within `limits`.
    pub(crate) fn within(limits: Option<&Limits>, error: DataFusionError) -> Self {
        match (limits, error.find_root()) {
            (Some(limits), DataFusionError::ResourcesExhausted(_)) => {
                Self::Query(limits.out_of_memory())
            }
            _ => Self::of_query(error),
        }
    }

    fn spill(cause: &std::io::Error) -> Self {
        Self::Spill(std::io::Error::new(cause.kind(), cause.to_string()))
    }

    pub(crate) fn internal(error: impl ToString) -> Self {
        Self::Internal(error.to_string())
    }
}
