//! What is wrong inside a file, before the file's name is known.

use std::fmt::Display;

use leadlag_core::error::{Error, Place};
use leadlag_core::guard::guarded;

use crate::vendor::role::Role;

/// What a problem means for the run.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Verdict {
    #[default]
    Failed,
    /// The header shows no price, so the values must decide. The `taken` columns have other roles.
    Undecided { has_time: bool, taken: Vec<usize> },
    /// The file holds something else, and is passed over.
    PassedOver,
}

#[derive(Debug, Default)]
pub struct Problem {
    pub verdict: Verdict,
    pub place: Option<Place>,
    /// The role for which no column was found, if that is the problem.
    pub missing: Option<Role>,
    pub text: String,
    /// Whether the file holds bars, so that the problem matters only if bars are read.
    pub is_of_bars: bool,
    /// An error that is not the content's fault, such as a full disk. It is reported unchanged.
    pub cause: Option<Box<Error>>,
}

impl Problem {
    pub fn at(place: Place, text: impl Into<String>) -> Self {
        Self { place: Some(place), ..text.into().into() }
    }

    pub fn passed_over(reason: impl Into<String>) -> Self {
        Self { verdict: Verdict::PassedOver, ..reason.into().into() }
    }

    /// Settles an undecided verdict. A file with times, and with `numbers` in a column that could
    /// be a price, may hold trades under unknown names, so it fails.
    pub fn decided(self, has_clock: bool, numbers: &[bool]) -> Self {
        let Verdict::Undecided { has_time, taken } = &self.verdict else { return self };
        let has_price =
            (0..numbers.len()).any(|column| numbers[column] && !taken.contains(&column));
        if has_price && (has_clock || *has_time) {
            return Self { verdict: Verdict::Failed, ..self };
        }
        let text = format!("it shows no prices with times; if it has them, there is {}", self.text);
        Self { verdict: Verdict::PassedOver, text, ..self }
    }

    pub fn in_file(self, file: &str) -> Error {
        let Self { place, missing, text: problem, cause, .. } = self;
        let file = file.to_owned();
        match (cause, missing) {
            (Some(cause), _) => *cause,
            (_, Some(role)) => Error::missing_column(file, place, role.name(), problem),
            _ => Error::unreadable(file, place, problem),
        }
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        Self { text: error.to_string(), cause: Some(Box::new(error)), ..Self::default() }
    }
}

impl From<String> for Problem {
    fn from(text: String) -> Self {
        Self { text, ..Self::default() }
    }
}

impl From<&str> for Problem {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

pub fn damaged(cause: impl Display) -> Problem {
    format!("the file is damaged or cut off ({cause}); copy or export it again").into()
}

/// Calls another crate's decoder. Some of them panic on damaged bytes, so a panic counts as the
/// decoder's error. Our own code must stay outside, or its bugs would be blamed on the file.
pub fn decoding<T, E: Display>(decode: impl FnOnce() -> Result<T, E>) -> Result<T, String> {
    guarded(decode)?.map_err(|cause| cause.to_string())
}
