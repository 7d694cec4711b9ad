//! The crate's one error type.

use std::fmt::Display;

/// What went wrong, in words that name the place and, where there is one, the fix.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The settings or the command cannot be used.
    #[error("{0}")]
    Usage(String),
    /// The data cannot be read or fitted.
    #[error("{0}")]
    Input(String),
    /// A file system or an object store failed.
    #[error("{0}")]
    Storage(String),
    /// A broken invariant, which no input should cause.
    #[error("{0} (this is a bug in leadlag; please report it)")]
    Internal(String),
}

/// A result with this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    pub(crate) fn usage(message: impl Display) -> Self {
        Self::Usage(message.to_string())
    }

    pub(crate) fn input(message: impl Display) -> Self {
        Self::Input(message.to_string())
    }

    pub(crate) fn storage(place: impl Display, cause: impl Display) -> Self {
        Self::Storage(format!("{place}: {cause}"))
    }

    pub(crate) fn internal(message: impl Display) -> Self {
        Self::Internal(message.to_string())
    }
}
