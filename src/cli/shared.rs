//! What the commands share: how they end, print and write.

use std::io::Write;
use std::path::Path;

use clap::ValueEnum;
use leadlag_core::error::{Error, Result};

/// For people or for programs.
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

pub fn say(text: impl std::fmt::Display) -> Result<()> {
    emit(format!("{text}\n").as_bytes())
}

pub fn say_json(value: &impl serde::Serialize) -> Result<()> {
    say(serde_json::to_string_pretty(value).map_err(Error::internal)?)
}

/// A path or a name as one word of a shell command.
pub fn shell_word(text: impl std::fmt::Display) -> String {
    let text = text.to_string();
    let is_plain =
        text.chars().all(|letter| letter.is_alphanumeric() || "/._-:=@,".contains(letter));
    if is_plain { text } else { format!("'{}'", text.replace('\'', "'\\''")) }
}

/// Writes a file beside `path` and renames it into place, so that no reader sees a part of it.
pub fn write_whole<T>(path: &Path, write: impl FnOnce(&std::fs::File) -> Result<T>) -> Result<T> {
    let fail = |cause| Error::storage(path.display(), cause);
    if path.exists() && !path.is_file() || path.is_symlink() {
        // A device or a link must not be replaced.
        return write(&std::fs::File::create(path).map_err(fail)?);
    }
    let folder =
        path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    std::fs::create_dir_all(folder).map_err(fail)?;
    let aside = tempfile::Builder::new()
        .make_in(folder, |path| std::fs::File::create_new(path))
        .map_err(fail)?;
    let result = write(aside.as_file())?;
    aside.persist(path).map_err(|error| fail(error.error))?;
    Ok(result)
}
