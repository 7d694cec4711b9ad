//! Why a query gave no rows.

use std::sync::Arc;

use datafusion::common::DataFusionError;

/// An error of the caller's own, which comes back as it was given.
pub type Cause = Arc<dyn std::error::Error + Send + Sync>;

/// Why a call failed.
#[derive(Debug)]
pub enum Failure {
    /// A table could not be read, or a batch not be shown.
    Caller(Cause),
    /// The query names a table that the session lacks.
    UnknownTable(String),
    /// The query is wrong in another way.
    Query(String),
    /// The session could not be set up.
    Internal(String),
}

impl Failure {
    pub(crate) fn of_query(error: DataFusionError) -> Self {
        if let DataFusionError::External(cause) = error.find_root()
            && let Some(cause) = cause.downcast_ref::<Cause>()
        {
            return Self::Caller(cause.clone());
        }
        Self::Query(error.find_root().strip_backtrace())
    }

    pub(crate) fn internal(error: impl ToString) -> Self {
        Self::Internal(error.to_string())
    }
}
