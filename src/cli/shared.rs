//! What the commands share: how they end and how they print.

use std::io::Write;

use clap::ValueEnum;
use leadlag_core::error::{Error, Result};

pub use super::output_file::write_whole;
use crate::terminal::printable;

/// Whether output is for people or for programs.
#[derive(Clone, Copy, Debug, Default, PartialEq, ValueEnum)]
pub enum Style {
    #[default]
    #[value(alias = "table")]
    Text,
    Json,
}

/// How a command that could start has ended.
#[derive(Clone, Copy, PartialEq)]
pub enum Ending {
    Done,
    PartlyFailed,
}

/// Copies to standard output. A reader that has gone, such as `head`, is no error.
pub fn emit(mut source: impl std::io::Read) -> Result<()> {
    let mut out = std::io::stdout().lock();
    match std::io::copy(&mut source, &mut out).and_then(|_| out.flush()) {
        Err(cause) if cause.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::storage("standard output", cause))
        }
        _ => Ok(()),
    }
}

/// Prints each item as one line, with its control characters and line breaks escaped.
pub fn say_lines(lines: impl IntoIterator<Item = impl AsRef<str>>) -> Result<()> {
    let lines = lines.into_iter().map(|line| format!("{}\n", printable(line.as_ref())));
    emit(lines.collect::<String>().as_bytes())
}

/// Prints text whose line breaks are all ours. Text that quotes the input goes through `say_lines`.
pub fn say(text: impl std::fmt::Display) -> Result<()> {
    say_lines(text.to_string().split('\n'))
}

pub fn say_json(value: &impl serde::Serialize) -> Result<()> {
    say(serde_json::to_string_pretty(value).map_err(Error::internal)?)
}

/// A path or a name as one word of a shell command.
pub fn shell_word(text: impl std::fmt::Display) -> String {
    let text = printable(&text.to_string()).into_owned();
    let is_plain =
        text.chars().all(|letter| letter.is_alphanumeric() || "/._-:=@,".contains(letter));
    if is_plain { text } else { format!("'{}'", text.replace('\'', "'\\''")) }
}
