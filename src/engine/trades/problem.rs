//! What is wrong inside a file, before the file's name is known.

use super::vendor::layout::Role;
use crate::error::{Error, Place};

#[derive(Debug, Default)]
pub struct Problem {
    pub place: Option<Place>,
    /// The role for which no column was found, if that is the problem.
    pub missing: Option<Role>,
    pub text: String,
}

impl Problem {
    pub fn at(place: Place, text: impl Into<String>) -> Self {
        Self { place: Some(place), missing: None, text: text.into() }
    }

    pub fn in_file(self, file: &str) -> Error {
        let Self { place, missing, text: problem } = self;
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
