//! What can be wrong with a stored file.

use leadlag_core::error::Error;
use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Fault {
    Missing,
    /// The file does not match its checksum.
    Changed,
    /// The file has the name of a table's file, but no manifest lists it.
    Unlisted,
    /// The file has a name that leadlag does not write. Other engines would read it with the table.
    Foreign,
    /// The storage failed, so nothing is known of the file.
    Unreadable,
}

impl Fault {
    /// The words that follow the file's name in a message.
    pub fn phrase(self) -> &'static str {
        match self {
            Self::Missing => "is missing",
            Self::Changed => "is damaged: it is not what was written",
            Self::Unlisted => "is in no manifest",
            Self::Foreign => "is not one of leadlag's files; move it out of the table's folder",
            Self::Unreadable => "cannot be read",
        }
    }

    /// Compares the checksum that was `found` with the one `expected`. `None` stands for no file.
    pub(crate) fn of<T: PartialEq>(found: Option<T>, expected: Option<T>) -> Option<Self> {
        match (found, expected) {
            (None, Some(_)) => Some(Self::Missing),
            (Some(_), None) => Some(Self::Unlisted),
            (found, expected) => (found != expected).then_some(Self::Changed),
        }
    }

    pub(crate) fn in_file(self, file: String) -> Error {
        Error::damaged(file, self.phrase())
    }
}
