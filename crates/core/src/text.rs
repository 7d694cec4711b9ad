//! Decoding text, and wording messages.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::Encoding;
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::error::{Error, Place, Result};

/// The most bytes in a pipeline or scenario file.
const LARGEST_FILE: u64 = 8 << 20;

/// `bytes` in UTF-8, by their byte-order mark or else by `encoding`. With neither, they pass
/// through unchecked.
pub fn decoded(bytes: impl Read, encoding: Option<&'static Encoding>) -> impl Read {
    DecodeReaderBytesBuilder::new()
        .encoding(encoding)
        .bom_override(true)
        .strip_bom(true)
        .build(bytes)
}

/// The text of a pipeline or scenario file, with Unix line ends.
pub fn read_file(path: &Path) -> Result<String> {
    let error =
        |place, problem| Error::Settings { file: path.display().to_string(), place, problem };
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| decoded(file, None).take(LARGEST_FILE + 1).read_to_end(&mut bytes))
        .map_err(|cause| error(None, cause.to_string()))?;
    if bytes.len() as u64 > LARGEST_FILE {
        let problem = format!(
            "it is larger than {} MB, the limit for a file of settings; a long basket can go in a CSV file of `members`",
            LARGEST_FILE >> 20
        );
        return Err(error(None, problem));
    }
    // 0x1a is the end-of-file mark of DOS.
    let text = String::from_utf8_lossy(&bytes);
    let text = text.trim_end_matches('\u{1a}').replace("\r\n", "\n").replace('\r', "\n");
    let is_garbled = |line: &str| line.contains([char::REPLACEMENT_CHARACTER, '\0']);
    match text.lines().position(is_garbled) {
        Some(index) => Err(error(
            Some(Place::Line(index as u64 + 1)),
            "its encoding is not UTF-8; save the file as UTF-8".to_owned(),
        )),
        None => Ok(text),
    }
}

/// A column's name with only its letters and digits, in lower case.
pub fn simplified(name: &str) -> String {
    name.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The candidate that `word` is most likely a misspelling of.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let likeness =
        |candidate: &str| strsim::jaro_winkler(&word.to_lowercase(), &candidate.to_lowercase());
    let scored = candidates.into_iter().map(|candidate| (likeness(candidate), candidate));
    scored
        .filter(|(score, _)| *score > 0.7)
        .max_by(|a, b| a.0.total_cmp(&b.0).then(b.1.cmp(a.1)))
        .map(|best| best.1)
}

/// The end of a message, "; did you mean `x`?", or nothing if no candidate is close.
pub fn suggestion<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    nearest(word, candidates)
        .map_or(String::new(), |nearest| format!("; did you mean `{nearest}`?"))
}

/// The first `most` items, and how many more there are.
pub fn listed<T: ToString>(items: impl IntoIterator<Item = T>, most: usize) -> String {
    let items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    let shown = items[..items.len().min(most)].join(", ");
    if items.len() > most { format!("{shown} and {} more", items.len() - most) } else { shown }
}

/// A count with its noun: "1 day", "2 days".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A value from a file, cut short and escaped for a message.
pub fn quoted(value: &str) -> String {
    let shown: String = value.chars().take(80).collect();
    format!("{shown:?}{}", if shown.len() < value.len() { "…" } else { "" })
}
