//! The crate's one error type.

use std::fmt::{self, Display};
use std::io;
use std::sync::Arc;

/// What went wrong. Its text names the location and, where there is one, the fix.
///
/// ```
/// # use leadlag_core as leadlag;
/// use leadlag::models::Risk;
/// use leadlag::{Error, Fit, Flaw, Grid};
///
/// let grid = Grid::from_prices([("PEG", &[Some(1.0); 200][..])])?;
/// let error = Fit::new(Risk::default(), &grid).unwrap_err();
/// assert!(matches!(error, Error::UnusableSeries { flaw: Flaw::Flat, .. }));
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The settings or the command cannot be used, in a way that has no variant of its own.
    #[error("{0}")]
    Usage(String),
    /// The data cannot be read or fitted, in a way that has no variant of its own.
    #[error("{0}")]
    Input(String),
    /// A file system or an object store failed. The error's `source()` is an [`io::Error`].
    #[error(transparent)]
    Storage(StorageError),
    /// A broken invariant, which no input should cause.
    #[error("{0} (this is a bug in leadlag; please report it)")]
    Internal(String),
    /// A pipeline or a scenario file cannot be used.
    #[error("{}: {problem}", At(file, *place))]
    #[non_exhaustive]
    Settings {
        /// The file's name.
        file: String,
        /// The line at fault, if there is one.
        place: Option<Place>,
        /// What is wrong there.
        problem: String,
    },
    /// A model's option has a value that it cannot take.
    #[error("{problem}")]
    #[non_exhaustive]
    BadOption {
        /// The option's name.
        key: &'static str,
        /// The values that it can take.
        problem: String,
    },
    /// Trades cannot be read.
    #[error("{}: {problem}", At(file, *place))]
    #[non_exhaustive]
    Unreadable {
        /// The name of the file or the data frame.
        file: String,
        /// The line or row at fault, if there is one.
        place: Option<Place>,
        /// What is wrong there.
        problem: String,
    },
    /// Trades lack a column that is needed.
    #[error("{}: {problem}", At(file, *place))]
    #[non_exhaustive]
    MissingColumn {
        /// The name of the file or the data frame.
        file: String,
        /// The header's line, in a text file.
        place: Option<Place>,
        /// `timestamp`, `symbol` or `price`.
        role: String,
        /// The columns that there are, and how to name the right one.
        problem: String,
    },
    /// Trades of several days were given for one fit.
    #[error(
        "the trades span {days} days, from {first} to {last}, and a fit takes one; select a day, or run a pipeline over all"
    )]
    #[non_exhaustive]
    SeveralDays {
        /// The number of days.
        days: usize,
        /// The first day, as YYYY-MM-DD.
        first: String,
        /// The last day.
        last: String,
    },
    /// A grid has no series, or more than the model takes.
    #[error("the model takes 1 to {most} symbols, not {symbols}")]
    #[non_exhaustive]
    BasketSize {
        /// The number of series in the grid.
        symbols: usize,
        /// The model's limit.
        most: usize,
    },
    /// One series of a grid cannot be fitted; the others may be.
    #[error("{symbol} cannot be fitted: {flaw}")]
    #[non_exhaustive]
    UnusableSeries {
        /// The series' name.
        symbol: String,
        /// Why it cannot be fitted.
        flaw: Flaw,
    },
    /// There is too little data for the model. In a warehouse, the fit would be `skipped`.
    #[error("{reason}")]
    #[non_exhaustive]
    TooLittleData {
        /// What is lacking.
        reason: String,
    },
    /// The model has no estimates for these prices. In a warehouse, the fit would be `failed`.
    #[error("{reason}")]
    #[non_exhaustive]
    FitFailed {
        /// Why the fit failed.
        reason: String,
    },
    /// A filter of time-varying parameters blew up.
    #[error("the filter diverged at row {row}")]
    #[non_exhaustive]
    Diverged {
        /// The grid's row, from 0.
        row: usize,
    },
    /// A warehouse's file is missing, or is not what was written.
    #[error("{file} {problem}; `leadlag verify` lists all damage, and `leadlag run` then mends it")]
    #[non_exhaustive]
    Damaged {
        /// The file's path or URL.
        file: String,
        /// What is wrong with it.
        problem: String,
    },
    /// [`Stop::request`](crate::Stop::request) ended the work.
    #[error("stopped")]
    Stopped,
}

/// A failure of a file system or an object store, with its cause.
///
/// ```
/// # use leadlag_core as leadlag;
/// use std::io::ErrorKind::PermissionDenied;
///
/// fn is_refused(error: &leadlag::Error) -> bool {
///     matches!(error, leadlag::Error::Storage(error) if error.kind() == PermissionDenied)
/// }
/// ```
#[derive(Clone, Debug)]
pub struct StorageError {
    location: String,
    cause: Arc<io::Error>,
    advice: Option<&'static str>,
}

impl StorageError {
    /// The path or URL at which it happened.
    pub fn location(&self) -> &str {
        &self.location
    }

    /// What the system reported, such as a full disk or a refused permission.
    pub fn kind(&self) -> io::ErrorKind {
        self.cause.kind()
    }

    /// Whether the disk, a quota or a limit on a file's size left no room.
    pub fn is_out_of_space(&self) -> bool {
        use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
        matches!(self.kind(), StorageFull | QuotaExceeded | FileTooLarge)
    }

    fn new(location: impl Display, cause: Cause) -> Self {
        use io::ErrorKind::{
            FileTooLarge, Other, PermissionDenied, QuotaExceeded, ReadOnlyFilesystem, StorageFull,
        };
        // An encoder wraps the system's error in its own.
        let first: &(dyn std::error::Error + 'static) = &*cause;
        let kind = std::iter::successors(Some(first), |cause| cause.source())
            .find_map(|cause| cause.downcast_ref().map(io::Error::kind))
            .unwrap_or(Other);
        let advice = match kind {
            StorageFull | QuotaExceeded => Some("free some space there, and run again"),
            FileTooLarge => Some("raise the limit on the size of a file, and run again"),
            PermissionDenied => Some("check this user's permissions there"),
            ReadOnlyFilesystem => Some("mount it for writing, or write elsewhere"),
            _ => None,
        };
        let cause = cause.downcast().map_or_else(|cause| io::Error::new(kind, cause), |own| *own);
        Self { location: location.to_string(), cause: Arc::new(cause), advice }
    }
}

impl Display for StorageError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}: {}", self.location, self.cause)?;
        self.advice.map_or(Ok(()), |advice| write!(out, "; {advice}"))
    }
}

impl std::error::Error for StorageError {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(&*self.cause)
    }
}

type Cause = Box<dyn std::error::Error + Send + Sync>;

/// A result with this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The broad cause of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The settings, the options or the command are wrong.
    Usage,
    /// The data cannot be read or fitted.
    Input,
    /// A file system or an object store failed, or a stored file is damaged.
    Storage,
    /// The cause is a bug in leadlag.
    Internal,
    /// The work was stopped on request.
    Stopped,
}

/// A position in a file, counted from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Place {
    /// A line of a text file.
    Line(u64),
    /// A row of a table.
    Row(u64),
}

/// Why a series cannot be fitted.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Flaw {
    /// It has no price.
    #[error("no trades")]
    NoTrades,
    /// It has too few prices.
    #[error("{}, and {needed} are needed", if *count == 1 { "a single price".to_owned() } else { format!("{count} prices") })]
    TooFewPrices {
        /// The number of prices.
        count: usize,
        /// The minimum.
        needed: usize,
    },
    /// Its prices are all the same.
    #[error("its price is flat")]
    Flat,
    /// Its price changes too seldom.
    #[error("its price changes {count} times, and {needed} are needed")]
    TooFewMoves {
        /// The number of price changes.
        count: usize,
        /// The minimum.
        needed: usize,
    },
    /// It starts late, stops early or is halted for most of the window.
    #[error("it trades in only {:.0}% of the window", 100.0 * active_share)]
    MostlySilent {
        /// The share of the window that is left.
        active_share: f64,
    },
    /// It repeats an earlier series.
    #[error("its returns are identical to those of {original}")]
    Identical {
        /// The earlier series' name.
        original: String,
    },
}

impl Display for Place {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(line) => write!(out, "line {line}"),
            Self::Row(row) => write!(out, "row {row}"),
        }
    }
}

/// A file, and any position in it.
struct At<'a>(&'a str, Option<Place>);

impl Display for At<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.0)?;
        self.1.map_or(Ok(()), |place| write!(out, ", {place}"))
    }
}

impl Error {
    /// The error's broad cause. New variants fall under these kinds too.
    pub fn kind(&self) -> ErrorKind {
        match self {
            Self::Usage(_) | Self::Settings { .. } | Self::BadOption { .. } => ErrorKind::Usage,
            Self::Storage(_) | Self::Damaged { .. } => ErrorKind::Storage,
            Self::Internal(_) => ErrorKind::Internal,
            Self::Stopped => ErrorKind::Stopped,
            _ => ErrorKind::Input,
        }
    }

    #[doc(hidden)]
    pub fn usage(message: impl Display) -> Self {
        Self::Usage(message.to_string())
    }

    #[doc(hidden)]
    pub fn input(message: impl Display) -> Self {
        Self::Input(message.to_string())
    }

    /// Pass the cause itself, not its text, so that its kind is kept.
    #[doc(hidden)]
    pub fn storage(location: impl Display, cause: impl Into<Cause>) -> Self {
        Self::Storage(StorageError::new(location, cause.into()))
    }

    /// A failure of the folder for temporary files.
    #[doc(hidden)]
    pub fn temporary_storage(cause: impl Into<Cause>) -> Self {
        let error = StorageError::new(std::env::temp_dir().display(), cause.into());
        Self::Storage(StorageError { advice: Some("set TMPDIR to a folder with room"), ..error })
    }

    #[doc(hidden)]
    pub fn settings(file: &str, place: Option<Place>, problem: impl Display) -> Self {
        Self::Settings { file: file.to_owned(), place, problem: problem.to_string() }
    }

    #[doc(hidden)]
    pub fn unreadable(file: String, place: Option<Place>, problem: String) -> Self {
        Self::Unreadable { file, place, problem }
    }

    #[doc(hidden)]
    pub fn missing_column(
        file: String,
        place: Option<Place>,
        role: String,
        problem: String,
    ) -> Self {
        Self::MissingColumn { file, place, role, problem }
    }

    #[doc(hidden)]
    pub fn several_days(days: usize, first: impl Display, last: impl Display) -> Self {
        Self::SeveralDays { days, first: first.to_string(), last: last.to_string() }
    }

    #[doc(hidden)]
    pub fn too_little_data(reason: String) -> Self {
        Self::TooLittleData { reason }
    }

    #[doc(hidden)]
    pub fn fit_failed(reason: String) -> Self {
        Self::FitFailed { reason }
    }

    #[doc(hidden)]
    pub fn damaged(file: impl Display, problem: impl Display) -> Self {
        Self::Damaged { file: file.to_string(), problem: problem.to_string() }
    }

    #[doc(hidden)]
    pub fn internal(message: impl Display) -> Self {
        Self::Internal(message.to_string())
    }
}

#[cfg(test)]
mod tests {
    use std::error::Error as _;

    use super::*;

    #[derive(Debug, thiserror::Error)]
    #[error("the encoder failed")]
    struct Encoder(#[source] io::Error);

    #[test]
    fn a_storage_error_keeps_its_cause_and_gives_advice_that_suits_it() {
        use io::ErrorKind::{Other, PermissionDenied, StorageFull};
        for (error, kind, ending) in [
            (Error::storage("w", io::Error::from(StorageFull)), StorageFull, "run again"),
            (Error::storage("w", Encoder(StorageFull.into())), StorageFull, "run again"),
            (Error::storage("w", io::Error::from(PermissionDenied)), PermissionDenied, "there"),
            (Error::temporary_storage(io::Error::from(StorageFull)), StorageFull, "with room"),
            (Error::storage("w", "no answer"), Other, "w: no answer"),
        ] {
            assert_eq!(error.source().unwrap().downcast_ref().map(io::Error::kind), Some(kind));
            assert!(error.to_string().ends_with(ending), "{error}");
        }
    }
}
