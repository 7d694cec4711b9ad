//! A store in a folder.

use std::fs::{self, File, Metadata, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, UNIX_EPOCH};

use bytes::Bytes;
use leadlag_core::error::{Error, Result};

use super::blob::{Object, Source};
use super::store::{Lock, ROUTINE_WAIT, Store, announce_wait};

/// Where files are written before they are renamed into place.
const UNFINISHED: &str = "_state/unfinished";

pub struct Folder(pub PathBuf);

/// Describes one local file. `metadata` is `None` for a broken link.
pub fn describe(path: &Path, key: String, metadata: Option<&Metadata>) -> Object {
    let modified =
        metadata.and_then(|metadata| metadata.modified().ok()?.duration_since(UNIX_EPOCH).ok());
    let mut object = Object::new(
        path.display().to_string(),
        key,
        metadata.map_or(0, Metadata::len),
        modified.unwrap_or_default().as_nanos().to_string(),
        Source::Local(path.to_owned()),
    );
    object.touched = metadata.map_or(0, status_change_time);
    object.changed_at += modified.unwrap_or_default().max(Duration::from_nanos(object.touched));
    object
}

impl Object {
    /// Whether it is a local file that has not been written to since it was listed.
    pub fn is_as_listed(&self) -> bool {
        let now = |path| describe(path, String::new(), fs::metadata(path).ok().as_ref());
        matches!(&self.source, Source::Local(path) if now(path).stamp() == self.stamp())
    }
}

#[cfg(unix)]
fn status_change_time(metadata: &Metadata) -> u64 {
    use std::os::unix::fs::MetadataExt;
    (metadata.ctime() as u64).wrapping_mul(1_000_000_000).wrapping_add(metadata.ctime_nsec() as u64)
}

#[cfg(not(unix))]
fn status_change_time(_: &Metadata) -> u64 {
    0
}

/// Every file under `root` for whose path `enter` holds all the way down. Links are followed.
pub fn walk(root: &Path, enter: &dyn Fn(&Path) -> bool) -> Result<Vec<Object>> {
    let mut objects = Vec::new();
    let mut folders = vec![(root.to_owned(), String::new())];
    let mut visited = std::collections::HashSet::new();
    while let Some((folder, prefix)) = folders.pop() {
        let fail = |cause| Error::storage(folder.display(), cause);
        let Some(entries) = unless_missing(fs::read_dir(&folder)).map_err(fail)? else { continue };
        if !visited.insert(fs::canonicalize(&folder).map_err(fail)?) {
            continue;
        }
        for entry in entries {
            let entry = entry.map_err(fail)?;
            let path = entry.path();
            let key = format!("{prefix}{}", entry.file_name().to_string_lossy());
            match fs::metadata(&path) {
                _ if !enter(&path) => {}
                Ok(metadata) if metadata.is_dir() => folders.push((path, key + "/")),
                Ok(metadata) => objects.push(describe(&path, key, Some(&metadata))),
                // A broken link is listed, so that reading it names it.
                Err(_) if path.is_symlink() => objects.push(describe(&path, key, None)),
                Err(cause) if cause.kind() == ErrorKind::NotFound => {}
                Err(cause) => return Err(fail(cause)),
            }
        }
    }
    objects.sort_by(|a, b| a.key.cmp(&b.key));
    Ok(objects)
}

fn unless_missing<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

impl Folder {
    fn at<T>(&self, key: &str, action: impl FnOnce(&Path) -> io::Result<T>) -> Result<T> {
        action(&self.0.join(key)).map_err(|cause| Error::storage(self.name(key), cause))
    }

    /// Removes what killed runs left half written.
    fn remove_unfinished(&self) -> io::Result<()> {
        for entry in fs::read_dir(self.0.join(UNFINISHED))? {
            let entry = entry?;
            if entry
                .metadata()?
                .modified()?
                .elapsed()
                .is_ok_and(|age| age > Duration::from_secs(3600))
            {
                fs::remove_file(entry.path())?;
            }
        }
        Ok(())
    }
}

/// The folder that holds `path`.
fn parent(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Makes a change of name outlast a power cut, which syncing the file itself does not.
fn sync_parent(path: &Path) -> io::Result<()> {
    // Not every system can open or sync a folder.
    let Ok(folder) = File::open(parent(path)) else { return Ok(()) };
    match folder.sync_all() {
        Err(cause) if matches!(cause.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported) => {
            Ok(())
        }
        outcome => outcome,
    }
}

fn create_durably(folder: &Path) -> io::Result<()> {
    let new: Vec<&Path> = folder
        .ancestors()
        .take_while(|folder| !folder.as_os_str().is_empty() && !folder.is_dir())
        .collect();
    fs::create_dir_all(folder)?;
    new.into_iter().try_for_each(sync_parent)
}

fn move_durably(from: &Path, to: &Path) -> io::Result<()> {
    create_durably(parent(to))?;
    fs::rename(from, to)?;
    sync_parent(to)
}

fn wait_for_lock(file: &File, path: &Path) -> io::Result<()> {
    let (_waiting, ended) = mpsc::channel::<()>();
    let name = path.display().to_string();
    std::thread::spawn(move || {
        if ended.recv_timeout(ROUTINE_WAIT) == Err(RecvTimeoutError::Timeout) {
            announce_wait(&name);
        }
    });
    file.lock()
}

impl Store for Folder {
    fn name(&self, key: &str) -> String {
        if key.is_empty() { self.0.clone() } else { self.0.join(key) }.display().to_string()
    }

    fn list(&self, folder: &str) -> Result<Vec<Object>> {
        walk(&self.0.join(folder), &|_| true)
    }

    fn children(&self) -> Result<Vec<String>> {
        let name =
            |entry: io::Result<fs::DirEntry>| Ok(entry?.file_name().to_string_lossy().into_owned());
        self.at(".", |root| {
            unless_missing(fs::read_dir(root))?.into_iter().flatten().map(name).collect()
        })
    }

    fn read(&self, key: &str) -> Result<Option<Bytes>> {
        self.at(key, |path| Ok(unless_missing(fs::read(path))?.map(Bytes::from)))
    }

    fn write(&self, key: &str, bytes: Bytes) -> Result<()> {
        self.at(key, |path| {
            let folder = self.0.join(UNFINISHED);
            create_durably(&folder)?;
            // `File::create_new` gives the usual permissions, where a temporary file is private.
            let mut temporary =
                tempfile::Builder::new().make_in(folder, |path| File::create_new(path))?;
            temporary.write_all(&bytes)?;
            temporary.as_file().sync_all()?;
            move_durably(temporary.path(), path)
        })
    }

    fn rename(&self, from: &str, to: &str) -> Result<()> {
        let from = self.0.join(from);
        self.at(to, |to| {
            unless_missing(move_durably(&from, to))?.map_or(Ok(()), |()| sync_parent(&from))
        })
    }

    /// A hard link serves as the copy, since no file is ever written in place.
    fn copy(&self, from: &str, to: &str) -> Result<()> {
        let from = self.0.join(from);
        // Not every file system has hard links.
        let link = |path: &Path| {
            fs::hard_link(&from, path).or_else(|_| {
                io::copy(&mut File::open(&from)?, &mut File::create_new(path)?).map(drop)
            })
        };
        self.at(to, |to| {
            let folder = self.0.join(UNFINISHED);
            create_durably(&folder)?;
            create_durably(parent(to))?;
            let temporary = tempfile::Builder::new().make_in(folder, link);
            unless_missing(temporary.and_then(|file| fs::rename(file.path(), to))).map(drop)
        })
    }

    fn remove(&self, key: &str) -> Result<()> {
        self.at(key, |path| {
            unless_missing(fs::remove_file(path))?.map_or(Ok(()), |()| sync_parent(path))
        })
    }

    fn lock(&self, name: &str) -> Result<Box<dyn Lock>> {
        // Another run may be removing them too, and the next one will try again.
        let _ = self.remove_unfinished();
        self.at(&format!("_state/locks/{name}"), |path| {
            create_durably(parent(path))?;
            // Windows locks only a file that is open for reading or writing.
            let file = File::options().create(true).read(true).append(true).open(path)?;
            match file.try_lock() {
                Err(TryLockError::WouldBlock) => wait_for_lock(&file, path)?,
                outcome => outcome?,
            }
            Ok(Box::new(file) as Box<dyn Lock>)
        })
    }
}

/// The system frees a file lock when the process ends, however it ends.
impl Lock for File {
    fn check(&self) -> Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_that_is_written_to_or_removed_is_no_longer_as_listed() {
        let folder = tempfile::tempdir().unwrap();
        let path = &folder.path().join("trades.csv");
        let changes: [fn(&Path) -> io::Result<()>; 2] =
            [|path| fs::write(path, "longer"), |path| fs::remove_file(path)];
        for change in changes {
            fs::write(path, "rows").unwrap();
            let object = describe(path, String::new(), fs::metadata(path).ok().as_ref());
            assert!(object.is_as_listed());
            change(path).unwrap();
            assert!(!object.is_as_listed());
        }
    }
}
