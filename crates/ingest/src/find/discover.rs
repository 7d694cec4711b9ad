//! Finds the files that paths, folders, globs and URLs name.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::Arc;

use leadlag_core::error::{Error, Result};
use leadlag_storage::{Location, Object};

use crate::vendor::others::{SPECIAL_FILE, is_hidden, is_special, stem};

fn has_wildcards(text: &str) -> bool {
    text.contains(['*', '?', '['])
}

/// Each file once, in the order of the names. Warehouses inside a folder are passed over.
pub fn discover(locations: &[Location]) -> Result<Vec<Object>> {
    let mut objects = Vec::new();
    let mut seen = HashSet::new();
    for location in locations {
        let found = match location {
            Location::Local(path) => local(path)?,
            Location::S3 { bucket, prefix } => remote(location, bucket, prefix)?,
        };
        if found.is_empty() {
            return Err(Error::usage(format!("no trade files at {location}")));
        }
        if let Some(object) = found.iter().find(|object| !object.is_found && is_special(object)) {
            return Err(Error::usage(format!("{}: {SPECIAL_FILE}", object.name)));
        }
        // One file can be named twice, or linked to.
        let identity = |object: &Object| {
            std::fs::canonicalize(&object.name).unwrap_or(object.name.clone().into())
        };
        objects.extend(found.into_iter().filter(|object| seen.insert(identity(object))));
    }
    objects.sort_by(|a, b| a.name.cmp(&b.name));
    pair_books(&mut objects);
    Ok(objects)
}

/// Gives each of LOBSTER's order books the message file that has its times.
fn pair_books(objects: &mut [Object]) {
    let messages: HashMap<String, Arc<Object>> = objects
        .iter()
        .filter(|object| object.file_name().contains("_message") && !is_special(object))
        .map(|object| {
            (stem(object.file_name()).replace("_message", "_orderbook"), Arc::new(object.clone()))
        })
        .collect();
    for object in objects {
        object.partner = messages.get(stem(object.file_name())).cloned();
    }
}

fn local(path: &Path) -> Result<Vec<Object>> {
    let name = |path: &Path| path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let text = path.to_string_lossy();
    match std::fs::metadata(path) {
        Ok(metadata) if metadata.is_dir() => {
            let mut found = leadlag_storage::walk(path, &|path| {
                !is_hidden(&name(path)) && !path.join("_state").exists()
            })?;
            found.retain(|object| !object.key.split('/').any(is_hidden));
            for object in &mut found {
                object.is_found = true;
                // A folder that is named for its date dates its files.
                object.key = format!("{}/{}", name(path), object.key);
            }
            Ok(found)
        }
        Ok(metadata) => {
            let folder = path.parent().map(name).unwrap_or_default();
            Ok(vec![leadlag_storage::describe(
                path,
                format!("{folder}/{}", name(path)),
                Some(&metadata),
            )])
        }
        Err(_) if has_wildcards(&text) => {
            // Folders that exist are taken as they are, whatever their names hold.
            let base = path.ancestors().find(|folder| folder.exists()).unwrap_or(Path::new(""));
            let pattern = Path::new(&glob::Pattern::escape(&base.to_string_lossy()))
                .join(path.strip_prefix(base).unwrap_or(path));
            let matches = glob::glob(&pattern.to_string_lossy())
                .map_err(|cause| Error::usage(format!("{text}: {cause}")))?;
            let mut found = Vec::new();
            for path in matches {
                let path = path.map_err(|cause| Error::storage(&text, cause))?;
                if !path
                    .strip_prefix(base)
                    .unwrap_or(&path)
                    .iter()
                    .any(|part| is_hidden(&part.to_string_lossy()))
                    && path.exists()
                {
                    found.extend(local(&path)?);
                }
            }
            found.iter_mut().for_each(|object| object.is_found |= text.ends_with('*'));
            Ok(found)
        }
        Err(cause) => {
            Err(Error::usage(format!("{text}: {cause}; check `paths` under [input], or --input")))
        }
    }
}

fn remote(location: &Location, bucket: &str, prefix: &str) -> Result<Vec<Object>> {
    let parts: Vec<&str> = prefix.split('/').collect();
    let (fixed, wild) =
        parts.split_at(parts.iter().position(|part| has_wildcards(part)).unwrap_or(parts.len()));
    let pattern = glob::Pattern::new(&wild.join("/"))
        .map_err(|cause| Error::usage(format!("{location}: {cause}")))?;
    let options =
        glob::MatchOptions { require_literal_separator: true, ..glob::MatchOptions::new() };
    let matches = |key: &str| {
        wild.is_empty()
            || Path::new(key).ancestors().any(|path| pattern.matches_path_with(path, options))
    };
    let mut found =
        Location::S3 { bucket: bucket.to_owned(), prefix: fixed.join("/") }.store()?.list("")?;
    if found.is_empty() {
        return Ok(location.object()?.into_iter().collect());
    }
    let warehouses: Vec<String> = found
        .iter()
        .filter_map(|object| object.key.strip_suffix("_state/format.json"))
        .map(str::to_owned)
        .collect();
    // Some tools mark a folder with an empty object of its name.
    let folders: HashSet<String> = found
        .iter()
        .flat_map(|object| {
            object.key.match_indices('/').map(|(end, _)| object.key[..end].to_owned())
        })
        .collect();
    found.retain(|object| {
        !object.key.split('/').any(is_hidden)
            && (object.size > 0 || !folders.contains(&object.key))
            && matches(&object.key)
            && !warehouses.iter().any(|root| object.key.starts_with(root))
    });
    let has_ending = wild.last().is_some_and(|part| part.contains('.') && !part.ends_with('*'));
    found.iter_mut().for_each(|object| object.is_found = !has_ending);
    Ok(found)
}
