//! When two spellings are one symbol.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::sync::{Mutex, PoisonError};

use icu_normalizer::ComposingNormalizerBorrowed;

use crate::limits::LONGEST_NAME;
use crate::vendor::layout::PLAIN;

/// Whether a text can name a symbol or a venue. Control characters and line breaks come from
/// damage, and would pass into tables and terminals.
pub(crate) fn is_printable(name: &str) -> bool {
    name.len() <= LONGEST_NAME
        && !name.contains(|letter: char| letter.is_control() || "\u{2028}\u{2029}".contains(letter))
}

/// What all spellings of a symbol have in common.
pub fn folded(name: &str) -> String {
    unpadded(&normalised(name)).to_uppercase()
}

fn is_number(name: &str) -> bool {
    !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_digit())
}

/// A numeric code as a spreadsheet leaves it, without its leading zeros.
fn unpadded(name: &str) -> &str {
    if is_number(name) { name.trim_start_matches('0') } else { name }
}

/// Whether a symbol is one that American exchanges use to test their systems.
pub(crate) fn is_test_symbol(name: &str) -> bool {
    let root = name.split(['.', ' ', '-']).next().unwrap_or(name);
    matches!(
        root.as_bytes(),
        [b'Z', _, b'Z', b'Z', b'T']
            | [b'A' | b'C' | b'M' | b'N' | b'P' | b'Z', b'T', b'E', b'S', b'T']
    ) || ["ZXYZ", "ZBZX", "ZVV", "ZVZZC", "ZEXIT", "ZIEXT", "ZXIET"].contains(&root)
}

/// A name with its accents composed, and full-width letters as plain ones.
fn normalised(name: &str) -> Cow<'_, str> {
    ComposingNormalizerBorrowed::new_nfkc().normalize(name)
}

fn capitalised(name: &str) -> String {
    let mut letters = name.chars();
    letters
        .next()
        .into_iter()
        .flat_map(char::to_uppercase)
        .chain(letters.flat_map(char::to_lowercase))
        .collect()
}

/// Whether a name's case carries no meaning. In ABpC it marks a preferred share, and in Cw a warrant.
fn has_plain_case(name: &str) -> bool {
    name == name.to_uppercase()
        || name == name.to_lowercase()
        || name.chars().count() > 2 && name == capitalised(name)
}

/// A symbol in the form in which the lists that people keep are matched with the prices.
pub fn standard(name: &str) -> String {
    let (name, _) = PLAIN.symbol(&normalised(name));
    if has_plain_case(&name) { name.to_uppercase() } else { name }
}

/// The standard forms under which a list may have a symbol of the prices: its own, and then the
/// one that a spreadsheet leaves of a numeric code.
pub fn listed_as(symbol: &str) -> [String; 2] {
    [standard(symbol), standard(unpadded(symbol))]
}

/// The index of the symbol that a list calls `name`, if just one of the sorted `symbols` can be it.
pub fn find(name: &str, symbols: &[&str]) -> Option<usize> {
    symbols.binary_search(&name).ok().or_else(|| {
        let name = standard(name);
        let mut found =
            (0..symbols.len()).filter(|index| listed_as(symbols[*index]).contains(&name));
        found.next().filter(|_| found.next().is_none())
    })
}

/// Those of `names` that differ only in case or in leading zeros, in groups.
pub fn twins<'a>(names: impl IntoIterator<Item = &'a str>) -> Vec<BTreeSet<&'a str>> {
    let mut groups: BTreeMap<String, BTreeSet<&str>> = BTreeMap::new();
    for name in names {
        groups.entry(unpadded(name).to_uppercase()).or_default().insert(name);
    }
    groups.into_values().filter(|group| group.len() > 1).collect()
}

/// Maps each of `names` that is only another spelling of a symbol to the main spelling.
pub fn merged<'a>(names: impl IntoIterator<Item = &'a str>) -> BTreeMap<&'a str, &'a str> {
    let mut merged = BTreeMap::new();
    for group in twins(names) {
        // Codes of different widths, such as 00001 and 000001, belong to different exchanges.
        if group.iter().filter(|name| name.starts_with('0') && is_number(name)).count() > 1 {
            continue;
        }
        let mut plain = group.into_iter().filter(|name| has_plain_case(name));
        if let Some(first) = plain.next() {
            merged.extend(plain.map(|name| (name, first)));
        }
    }
    merged
}

/// The symbols that the pipeline file names.
pub struct Spellings {
    /// The symbols, by their `folded` names.
    named: BTreeMap<String, BTreeSet<String>>,
    /// How they may begin in a file, which spells share classes in many ways.
    roots: BTreeSet<String>,
    /// Maps each symbol of the files that differs from a named one in a case that may matter to that one.
    near_misses: Mutex<BTreeMap<String, String>>,
}

impl Spellings {
    pub fn new<'a>(names: impl Iterator<Item = &'a str>) -> Self {
        let mut named: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
        let mut roots = BTreeSet::new();
        for name in names {
            named.entry(folded(name)).or_default().insert(name.to_owned());
            let root = if name.is_ascii() { name.split('.').next().unwrap_or(name) } else { "" };
            // A number may have any leading zeros, and TAQ splits off a fifth letter.
            let root = if is_number(root) {
                ""
            } else if root.len() == 5 {
                &root[..4]
            } else {
                root
            };
            roots.extend([
                root.to_owned(),
                root.to_uppercase(),
                root.to_lowercase(),
                capitalised(root),
            ]);
        }
        Self { named, roots, near_misses: Mutex::default() }
    }

    /// The name for a file's symbol: the pipeline file's, if that is the same.
    pub fn name<'a>(&'a self, text: &'a str, case_matters: bool) -> Cow<'a, str> {
        let plain = normalised(text);
        let Some(named) = self.named.get(&unpadded(&plain).to_uppercase()) else { return plain };
        if let Some(name) = named.get(text).or(named.iter().find(|name| normalised(name) == plain))
        {
            return name.into();
        }
        let Some(name) = named.first().filter(|_| !case_matters) else { return plain };
        let are_both_padded = is_number(name) && name.starts_with('0') && plain.starts_with('0');
        if named.len() == 1 && has_plain_case(&plain) && has_plain_case(name) && !are_both_padded {
            return name.into();
        }
        let mut near_misses = self.near_misses.lock().unwrap_or_else(PoisonError::into_inner);
        near_misses.insert(plain.to_string(), name.clone());
        plain
    }

    /// Whether the pipeline file has this symbol.
    pub fn has(&self, name: &str) -> bool {
        self.named.contains_key(&folded(name))
    }

    pub fn near_misses(&self) -> BTreeMap<String, String> {
        self.near_misses.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Whether one of them can be among symbols that run from `least` to `most`.
    pub fn may_lie_between(&self, least: &str, most: &str) -> bool {
        let mut later = self.roots.range::<str, _>((Bound::Included(least), Bound::Unbounded));
        let mut prefixes = (0..least.len()).filter_map(|end| least.get(..end));
        !most.is_ascii()
            || later.next().is_some_and(|root| root.as_str() <= most)
            || prefixes.any(|prefix| self.roots.contains(prefix))
    }
}
