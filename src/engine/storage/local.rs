//! A store in a folder.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use bytes::Bytes;

use super::blob::{Object, Source};
use super::store::{Lock, Store};
use crate::error::{Error, Result};

/// Where files are written before they are renamed into place.
const UNFINISHED: &str = "_state/unfinished";

pub struct Folder(pub PathBuf);

/// The object for one file.
pub fn describe(path: &Path, key: String, metadata: Option<&Metadata>) -> Object {
    let modified =
        metadata.and_then(|metadata| metadata.modified().ok()?.duration_since(UNIX_EPOCH).ok());
    Object {
        name: path.display().to_string(),
        key,
        size: metadata.map_or(0, Metadata::len),
        version: modified.unwrap_or_default().as_nanos().to_string(),
        source: Source::Local(path.to_owned()),
    }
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
    fn sweep(&self) -> io::Result<()> {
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

fn move_durably(from: &Path, to: &Path) -> io::Result<()> {
    let folder = to.parent().unwrap_or(to);
    fs::create_dir_all(folder)?;
    fs::rename(from, to)?;
    // Not every system can sync a folder.
    let _ = File::open(folder).and_then(|folder| folder.sync_all());
    Ok(())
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
            fs::create_dir_all(&folder)?;
            // `File::create_new` gives the usual permissions, where a temporary file is private.
            let mut aside =
                tempfile::Builder::new().make_in(folder, |path| File::create_new(path))?;
            aside.write_all(&bytes)?;
            aside.as_file().sync_all()?;
            move_durably(aside.path(), path)
        })
    }

    fn rename(&self, from: &str, to: &str) -> Result<()> {
        self.at(to, |to| unless_missing(move_durably(&self.0.join(from), to)).map(drop))
    }

    fn remove(&self, key: &str) -> Result<()> {
        self.at(key, |path| unless_missing(fs::remove_file(path)).map(drop))
    }

    fn lock(&self, name: &str) -> Result<Box<dyn Lock>> {
        // Another run may be sweeping too, and the next one will try again.
        let _ = self.sweep();
        self.at(&format!("_state/locks/{name}"), |path| {
            fs::create_dir_all(path.parent().unwrap_or(path))?;
            let file = File::options().create(true).append(true).open(path)?;
            file.lock()?;
            Ok(Box::new(file) as Box<dyn Lock>)
        })
    }
}

/// The system frees it when the process ends, however it ends.
impl Lock for File {
    fn check(&self) -> Result<()> {
        Ok(())
    }
}
