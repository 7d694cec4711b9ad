//! Writes the file that `--output` names: atomically, and never over a warehouse's own.

use std::fs::File;
use std::path::{Component, Path, PathBuf};

use leadlag_core::error::{Error, Result};
use leadlag_warehouse::is_reserved_folder;

use super::process::RemovedOnExit;

/// Linux follows this many links before it gives up.
const MAX_LINKS: usize = 40;

/// A file's extension in lower case, or "" if it has none.
pub fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// Whether a path names a device, a pipe or an open descriptor, which cannot be replaced.
pub fn is_stream(path: &Path) -> bool {
    ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc/self/fd"]
        .iter()
        .any(|name| path.starts_with(name))
        || path.metadata().is_ok_and(|file| !file.is_file() && !file.is_dir())
}

/// The file that a path leads to, which need not exist. It fails if the way leads through a warehouse's own folder.
fn resolve(path: &Path) -> Result<PathBuf> {
    let fail = |cause| Error::storage(path.display(), cause);
    let mut target = std::path::absolute(path).map_err(fail)?;
    for _ in 0..MAX_LINKS {
        let mut folder = PathBuf::new();
        for part in target.components() {
            // A table's folder may itself be a link, so each step is checked before it is resolved.
            folder = folder.canonicalize().unwrap_or(folder);
            match part {
                Component::ParentDir => drop(folder.pop()),
                _ => folder.push(part),
            }
            if let Some(own) = folder.ancestors().find(|folder| is_reserved_folder(folder)) {
                return Err(Error::usage(format!(
                    "{} is inside {}, where only runs may write; choose another --output",
                    path.display(),
                    own.display()
                )));
            }
        }
        match folder.read_link() {
            Ok(link) => target = folder.with_file_name("").join(link),
            Err(_) => return Ok(folder),
        }
    }
    Err(Error::storage(path.display(), "too many levels of symbolic links"))
}

/// Writes a temporary file beside `path` and renames it into place, so that no reader sees a part of it.
pub fn write_whole<T>(path: &Path, write: impl FnOnce(&File) -> Result<T>) -> Result<T> {
    let fail = |cause| Error::storage(path.display(), cause);
    if path.to_string_lossy().contains("://") {
        return Err(Error::usage("--output must be a local file"));
    } else if path.is_dir() {
        return Err(Error::usage(format!("{} is a folder; name a file", path.display())));
    } else if is_stream(path) {
        return write(&File::options().append(true).open(path).map_err(fail)?);
    }
    let target = resolve(path)?;
    let folder = target.parent().unwrap_or(&target);
    std::fs::create_dir_all(folder).map_err(fail)?;
    // `File::create_new` gives the usual permissions, where a temporary file is private.
    let temporary =
        tempfile::Builder::new().make_in(folder, |path| File::create_new(path)).map_err(fail)?;
    let _cleanup = RemovedOnExit::new(temporary.path());
    let result = write(temporary.as_file())?;
    temporary.persist(&target).map_err(|error| fail(error.error))?;
    Ok(result)
}
