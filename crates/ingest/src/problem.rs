//! What is wrong inside a file, before the file's name is known.

use leadlag_core::error::{Error, Place};

use super::vendor::role::Role;

/// What a problem means for the run.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Verdict {
    #[default]
    Failed,
    /// The header shows no price, so it is up to the values. `taken` columns have other roles.
    Doubtful { has_time: bool, taken: Vec<usize> },
    /// The file holds something else, and is passed over.
    Other,
}

#[derive(Debug, Default)]
pub struct Problem {
    pub verdict: Verdict,
    pub place: Option<Place>,
    /// The role for which no column was found, if that is the problem.
    pub missing: Option<Role>,
    pub text: String,
}

impl Problem {
    pub fn at(place: Place, text: impl Into<String>) -> Self {
        Self { place: Some(place), ..text.into().into() }
    }

    pub fn other(reason: impl Into<String>) -> Self {
        Self { verdict: Verdict::Other, ..reason.into().into() }
    }

    /// Ends a doubt. With times, and `numbers` in a column that could be a price, the file may
    /// hold trades under names that are not known.
    pub fn settled(self, has_clock: bool, numbers: &[bool]) -> Self {
        let Verdict::Doubtful { has_time, taken } = &self.verdict else { return self };
        let has_price =
            (0..numbers.len()).any(|column| numbers[column] && !taken.contains(&column));
        if has_price && (has_clock || *has_time) {
            return Self { verdict: Verdict::Failed, ..self };
        }
        let text = format!("it shows no prices with times; if it has them, there is {}", self.text);
        Self { verdict: Verdict::Other, text, ..self }
    }

    pub fn in_file(self, file: &str) -> Error {
        let Self { place, missing, text: problem, .. } = self;
        let file = file.to_owned();
        match missing {
            Some(role) => Error::MissingColumn { file, place, role: role.name(), problem },
            None => Error::Unreadable { file, place, problem },
        }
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
