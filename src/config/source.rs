//! A TOML file whose errors name a line and the nearest key.

use std::ops::Range;
use std::path::{Path, PathBuf};

use leadlag_core::error::{Error, Place, Result};
use leadlag_core::text::{self, nearest};
use serde::Deserialize;
use toml::Spanned;
use toml::de::{DeTable, DeValue, ValueDeserializer};

/// The most characters of a line that an error quotes.
const MOST_QUOTED: usize = 120;

pub struct Source {
    name: String,
    text: String,
    /// Whether the user wrote the text, so that its lines mean something.
    has_lines: bool,
    /// Where relative paths start.
    pub folder: PathBuf,
}

/// A table whose keys are taken out one by one, so that what is left can go to another reader.
#[derive(Clone)]
pub struct Section<'a> {
    source: &'a Source,
    table: DeTable<'a>,
    span: Range<usize>,
    /// The keys asked for so far, with their positions if they were there.
    asked: Vec<(&'static str, Option<Range<usize>>)>,
}

impl Source {
    pub fn read(path: &Path) -> Result<Self> {
        if path.is_dir()
            || path.extension().is_some_and(|ending| {
                ["parquet", "csv", "gz"].iter().any(|data_ending| ending == *data_ending)
            })
        {
            return Err(Error::usage(format!(
                "{0} is not a TOML file; to read trades from it, give --input {0}",
                path.display()
            )));
        }
        Ok(Self {
            folder: path.parent().unwrap_or(Path::new("")).to_owned(),
            ..Self::new(&path.display().to_string(), text::read_file(path)?)
        })
    }

    pub fn new(name: &str, text: String) -> Self {
        Self { name: name.to_owned(), text, has_lines: true, folder: PathBuf::new() }
    }

    pub fn without_lines(name: &str, text: String) -> Self {
        Self { has_lines: false, ..Self::new(name, text) }
    }

    pub fn root(&self) -> Result<Section<'_>> {
        let table = DeTable::parse(&self.text)
            .map_err(|error| self.explain(&error, 0..0, &[]))?
            .into_inner();
        Ok(Section { source: self, table, span: 0..0, asked: Vec::new() })
    }

    fn error(&self, span: &Range<usize>, problem: impl std::fmt::Display) -> Error {
        let line = 1 + self.text.bytes().take(span.start).filter(|byte| *byte == b'\n').count();
        let place = (self.has_lines && *span != (0..0)).then_some(Place::Line(line as u64));
        Error::settings(&self.name, place, problem)
    }

    /// The parser's error, with its line and a likely fix. `known` are keys that were read elsewhere.
    fn explain(&self, error: &toml::de::Error, fallback: Range<usize>, known: &[&str]) -> Error {
        let message = error.message().trim();
        let is_syntax = fallback.is_empty();
        let span = error.span().unwrap_or(fallback);
        let line_start = self
            .text
            .get(..span.start)
            .and_then(|before| before.rfind('\n'))
            .map_or(0, |end| end + 1);
        let line = self.text[line_start..].lines().next().unwrap_or("");
        // serde lists the unknown name and then the valid ones, each in backticks.
        let names: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
        let problem = match &names[..] {
            [word, keys @ ..] if message.starts_with("unknown field") => {
                unknown("key", word, &[keys, known].concat())
            }
            [word, values @ ..] if message.starts_with("unknown variant") => {
                unknown("value", word, values)
            }
            _ if line.contains(['“', '”', '‘', '’', '\u{a0}']) => {
                format!("{message}; use straight quotes and plain spaces")
            }
            _ if is_syntax && line.contains('\\') && line.contains('"') => {
                format!("{message}; put a Windows path in single quotes")
            }
            _ => format!(
                "{message}, in `{}`",
                line.trim().chars().take(MOST_QUOTED).collect::<String>()
            ),
        };
        self.error(&span, problem)
    }
}

/// "unknown key `x`", with the nearest one or else all of them.
pub fn unknown(kind: &str, word: &str, known: &[&str]) -> String {
    match nearest(word, known.iter().copied()) {
        Some(nearest) => format!("unknown {kind} `{word}`; did you mean `{nearest}`?"),
        None => format!("unknown {kind} `{word}`; the choices are {}", known.join(", ")),
    }
}

impl<'a> Section<'a> {
    fn remove(&mut self, key: &'static str) -> Option<Spanned<DeValue<'a>>> {
        let value = self.table.remove(key);
        self.asked.push((key, value.as_ref().map(Spanned::span)));
        value
    }

    pub fn take<T: Deserialize<'a>>(&mut self, key: &'static str) -> Result<Option<T>> {
        let Some(value) = self.remove(key) else { return Ok(None) };
        let span = value.span();
        T::deserialize(ValueDeserializer::from(value))
            .map(Some)
            .map_err(|error| self.source.explain(&error, span, &[]))
    }

    fn inner(&self, key: &str, value: Spanned<DeValue<'a>>) -> Result<Self> {
        let span = value.span();
        match value.into_inner() {
            DeValue::Table(table) => {
                Ok(Self { source: self.source, table, span, asked: Vec::new() })
            }
            _ => Err(self.source.error(&span, format!("`{key}` must be a section, as in [{key}]"))),
        }
    }

    pub fn optional_section(&mut self, key: &'static str) -> Result<Option<Self>> {
        self.remove(key).map(|value| self.inner(key, value)).transpose()
    }

    /// An absent section is an empty one.
    pub fn section(&mut self, key: &'static str) -> Result<Self> {
        Ok(self.optional_section(key)?.unwrap_or(Self {
            source: self.source,
            table: DeTable::new(),
            span: 0..0,
            asked: Vec::new(),
        }))
    }

    /// Each [[key]], or the one [key].
    pub fn sections(&mut self, key: &'static str) -> Result<Vec<Self>> {
        match self.remove(key) {
            Some(value) => match value.get_ref() {
                DeValue::Array(items) => {
                    items.iter().map(|item| self.inner(key, item.clone())).collect()
                }
                _ => Ok(vec![self.inner(key, value)?]),
            },
            None => Ok(Vec::new()),
        }
    }

    /// The number of keys that are left.
    pub fn keys(&self) -> usize {
        self.table.len()
    }

    /// The keys that are left, for a reader that refuses unknown ones.
    pub fn rest(&self) -> ValueDeserializer<'a> {
        Spanned::new(self.span.clone(), DeValue::Table(self.table.clone())).into()
    }

    /// An error of reading `rest`.
    pub fn explain(&self, error: &toml::de::Error) -> Error {
        let known: Vec<_> = self.asked.iter().map(|asked| asked.0).collect();
        self.source.explain(error, self.span.clone(), &known)
    }

    pub fn read_rest<T: Deserialize<'a>>(&self) -> Result<T> {
        T::deserialize(self.rest()).map_err(|error| self.explain(&error))
    }

    /// An error if a key is left.
    pub fn finish(&self) -> Result<()> {
        let known: Vec<_> = self.asked.iter().map(|asked| asked.0).collect();
        self.table.keys().next().map_or(Ok(()), |key| {
            Err(self.source.error(&key.span(), unknown("key", key.get_ref(), &known)))
        })
    }

    /// An error at a key's line, or at the section's if the key is absent.
    pub fn error(&self, key: &str, problem: impl std::fmt::Display) -> Error {
        let taken =
            self.asked.iter().find(|asked| asked.0 == key).and_then(|asked| asked.1.clone());
        self.source.error(
            &taken.or(self.table.get(key).map(Spanned::span)).unwrap_or(self.span.clone()),
            problem,
        )
    }

    /// `Ok` if the condition holds, and otherwise an error at the key.
    pub fn require(&self, holds: bool, key: &str, problem: impl std::fmt::Display) -> Result<()> {
        if holds { Ok(()) } else { Err(self.error(key, problem)) }
    }
}

/// One name, or a list of them.
#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "expected a name in quotes, or a list of them")]
pub enum Names {
    One(String),
    Many(Vec<String>),
}

impl Names {
    pub fn into_vec(self) -> Vec<String> {
        let names = match self {
            Self::One(name) => vec![name],
            Self::Many(names) => names,
        };
        names.into_iter().map(|name| name.trim().to_owned()).collect()
    }
}

/// Seconds after midnight, from "09:30" or TOML's own 09:30:00.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "toml::Value")]
pub struct TimeOfDay(pub u32);

impl TryFrom<toml::Value> for TimeOfDay {
    type Error = String;

    fn try_from(value: toml::Value) -> Result<Self, String> {
        let text = value
            .as_datetime()
            .map_or_else(|| value.as_str().unwrap_or("").to_owned(), ToString::to_string);
        leadlag_ingest::parse::clock(&text)
            .map(Self)
            .ok_or_else(|| "expected a time from \"00:00\" to \"24:00\"".to_owned())
    }
}

impl TimeOfDay {
    /// Negative seconds are in the evening before.
    pub fn at(seconds: i32) -> Self {
        Self((if seconds < 0 { seconds + 86_400 } else { seconds }).unsigned_abs())
    }
}

impl std::fmt::Display for TimeOfDay {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{:02}:{:02}", self.0 / 3600, self.0 / 60 % 60)
    }
}
