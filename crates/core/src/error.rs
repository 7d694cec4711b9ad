//! The crate's one error type.

use std::fmt::{self, Display};

/// What went wrong. Its text names the place and, where there is one, the fix.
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
    /// A file system or an object store failed.
    #[error("{0}")]
    Storage(String),
    /// A broken invariant, which no input should cause.
    #[error("{0} (this is a bug in leadlag; please report it)")]
    Internal(String),
    /// A pipeline or a scenario file cannot be used.
    #[error("{}: {problem}", At(file, *place))]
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
        /// What it must be.
        problem: String,
    },
    /// Trades cannot be read.
    #[error("{}: {problem}", At(file, *place))]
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
    SeveralDays {
        /// How many.
        days: usize,
        /// The first, as YYYY-MM-DD.
        first: String,
        /// The last.
        last: String,
    },
    /// A grid has no series, or more than the model takes.
    #[error("the model takes 1 to {most} symbols, not {symbols}")]
    #[non_exhaustive]
    BasketSize {
        /// How many it has.
        symbols: usize,
        /// The model's limit.
        most: usize,
    },
    /// One series of a grid cannot be fitted; the others may be.
    #[error("{symbol} cannot be fitted: {flaw}")]
    #[non_exhaustive]
    UnusableSeries {
        /// Its name.
        symbol: String,
        /// Why not.
        flaw: Flaw,
    },
    /// There is too little data for the model. In a warehouse, the fit would be `skipped`.
    #[error("{reason}")]
    TooLittleData {
        /// What is lacking.
        reason: String,
    },
    /// The model has no estimates for these prices. In a warehouse, the fit would be `failed`.
    #[error("{reason}")]
    FitFailed {
        /// Why not.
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
    Damaged {
        /// Its path or URL.
        file: String,
        /// What is wrong with it.
        problem: String,
    },
    /// [`Stop::request`](crate::Stop::request) ended the work.
    #[error("stopped")]
    Stopped,
}

/// A result with this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Whose trouble an [`Error`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// Of the settings, the options or the command.
    Usage,
    /// Of the data.
    Input,
    /// Of a file system or an object store.
    Storage,
    /// Ours.
    Internal,
    /// Nobody's: the work was stopped.
    Stopped,
}

/// A place in a file, counted from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Place {
    /// Of text.
    Line(u64),
    /// Of a table.
    Row(u64),
}

/// Why a series cannot be fitted.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Flaw {
    /// It has no price.
    #[error("no trades")]
    NoTrades,
    /// It has too few.
    #[error("{}, and {needed} are needed", if *count == 1 { "a single price".to_owned() } else { format!("{count} prices") })]
    TooFewPrices {
        /// How many it has.
        count: usize,
        /// The fewest that will do.
        needed: usize,
    },
    /// Its prices are all the same.
    #[error("its price is flat")]
    Flat,
    /// Its price changes too seldom.
    #[error("its price changes {count} times, and {needed} are needed")]
    TooFewMoves {
        /// How often it does.
        count: usize,
        /// The fewest that will do.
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
        /// That one's name.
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

/// A file, and any place in it.
struct At<'a>(&'a str, Option<Place>);

impl Display for At<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.0)?;
        self.1.map_or(Ok(()), |place| write!(out, ", {place}"))
    }
}

impl Error {
    /// Whose trouble it is. New variants fall under these kinds too.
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

    #[doc(hidden)]
    pub fn storage(place: impl Display, cause: impl Display) -> Self {
        Self::Storage(format!("{place}: {cause}"))
    }

    #[doc(hidden)]
    pub fn internal(message: impl Display) -> Self {
        Self::Internal(message.to_string())
    }
}
