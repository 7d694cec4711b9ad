//! Which stored fits the stages across days leave out. They never pool two settings or versions.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use leadlag_core::models::Status;
use leadlag_storage::fingerprint;
use leadlag_warehouse::manifest::{Input, Key, Manifest, Role, Settings, Unit};
use serde::Serialize;
use serde_json::json;

use super::job::Job;
use crate::config::pipeline::Pipeline;

/// A basket's name and a fit's.
pub type FitName = [String; 2];

/// The fits of a day that are left out.
pub type Exclusions = BTreeMap<FitName, Exclusion>;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub enum Exclusion {
    Damage,
    /// The names of the settings that differ from the pipeline file's.
    OtherSettings(Vec<String>),
    /// No day has the pipeline file's settings, and this one lacks those of the fit's latest run.
    NotAsLatestRun,
    OtherVersion,
    /// The day's flag for the whole basket.
    Flagged(String),
}

/// How one day's fits compare with the pipeline file.
pub struct Comparison {
    /// For each job, whether the day has its current result.
    is_current: Vec<bool>,
    others: Vec<Other>,
    is_damaged: bool,
}

/// A stored fit that the pipeline file would not give.
struct Other {
    name: FitName,
    /// How it differs; `None` if the file has no such fit.
    difference: Option<Exclusion>,
    has_failed: bool,
    run: u64,
    method: Method,
    /// A checksum of its members; `None` if they are dated.
    members: Option<String>,
}

/// What a fit's days have in common if they were fitted alike, whatever their members.
#[derive(Clone, PartialEq)]
pub struct Method {
    settings_checksum: String,
    version: u32,
}

impl Method {
    pub fn of(unit: &Unit) -> Self {
        let settings = Settings { hours: None, symbols: None, ..unit.key.settings.clone() };
        let settings_checksum = fingerprint(super::sorted_json(json!((settings, &unit.market))));
        Self { settings_checksum, version: unit.key.version.method }
    }
}

/// Why a result with the key `stored` cannot be pooled with one that has the key `wanted`.
fn difference(stored: &Key, wanted: &Key) -> Option<Exclusion> {
    let keys = stored.settings.differences(&wanted.settings);
    if keys.is_empty() {
        (stored.version.method != wanted.version.method).then_some(Exclusion::OtherVersion)
    } else {
        Some(Exclusion::OtherSettings(keys))
    }
}

impl Comparison {
    pub fn of(
        pipeline: &Pipeline,
        jobs: &[Job<'_>],
        manifest: &Manifest,
        is_damaged: bool,
    ) -> Self {
        let mut comparison =
            Self { is_current: vec![false; jobs.len()], others: Vec::new(), is_damaged };
        for unit in &manifest.units {
            if unit.is_unread()
                || unit.role == Role::PortfolioPrices
                || unit.role == Role::Spanning && !is_damaged
            {
                continue;
            }
            let index = jobs.iter().position(|job| job.supersedes(unit));
            let wanted =
                index.map(|index| pipeline.key(&jobs[index], manifest.date, &Input::Unread));
            let difference = wanted.and_then(|wanted| difference(&unit.key, &wanted));
            let has_failed = unit.status == Status::Failed && !unit.has_results();
            if let Some(index) = index.filter(|_| difference.is_none() && !is_damaged) {
                comparison.is_current[index] = !has_failed;
                continue;
            }
            comparison.others.push(Other {
                name: [unit.basket.clone(), unit.fit.clone()],
                difference,
                has_failed,
                run: unit.run,
                method: Method::of(unit),
                members: (!unit.dated)
                    .then(|| fingerprint(json!(unit.key.settings.symbols).to_string())),
            });
        }
        comparison
    }
}

impl Other {
    fn has_other_members(&self) -> bool {
        matches!(&self.difference, Some(Exclusion::OtherSettings(keys)) if keys.iter().any(|key| key == "symbols"))
    }

    fn exclusion_beside(&self, latest: &Self) -> Option<Exclusion> {
        if self.method.settings_checksum != latest.method.settings_checksum
            || latest.members.is_some() && self.members != latest.members
            // Dated members differ from day to day, so they are compared with the pipeline file's.
            || self.has_other_members() && !latest.has_other_members()
        {
            Some(Exclusion::NotAsLatestRun)
        } else {
            (self.method.version != latest.method.version).then_some(Exclusion::OtherVersion)
        }
    }
}

/// Each day's fits that are not current. Where no day has the settings of the pipeline file, as
/// for a fit that has left it, those of the fit's latest run are current.
pub fn outdated(jobs: &[Job<'_>], days: &[Comparison]) -> Vec<Exclusions> {
    let in_use: BTreeSet<FitName> = (jobs.iter().enumerate())
        .filter(|(index, _)| days.iter().any(|day| day.is_current[*index]))
        .map(|(_, job)| [job.basket.name.clone(), job.name().to_owned()])
        .collect();
    let mut latest: BTreeMap<&FitName, &Other> = BTreeMap::new();
    for other in days.iter().filter(|day| !day.is_damaged).flat_map(|day| &day.others) {
        let best = latest.entry(&other.name).or_insert(other);
        if (!other.has_failed, other.run) >= (!best.has_failed, best.run) {
            *best = other;
        }
    }
    let exclusion = |day: &Comparison, other: &Other| match &other.difference {
        _ if day.is_damaged => Some(Exclusion::Damage),
        Some(difference) if in_use.contains(&other.name) => Some(difference.clone()),
        _ => other.exclusion_beside(latest[&other.name]),
    };
    let of_day = |day: &Comparison| {
        day.others
            .iter()
            .filter_map(|other| Some((other.name.clone(), exclusion(day, other)?)))
            .collect()
    };
    days.iter().map(of_day).collect()
}

impl Exclusion {
    pub fn is_flag(&self) -> bool {
        matches!(self, Self::Flagged(_))
    }
}

impl fmt::Display for Exclusion {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Damage => out.write_str("damage to the day's files"),
            Self::OtherSettings(keys) => write!(out, "other settings: {}", keys.join(", ")),
            Self::NotAsLatestRun => out.write_str("other settings than its latest run"),
            Self::OtherVersion => out.write_str("an earlier version of the model"),
            Self::Flagged(flag) => write!(out, "flagged: {flag}"),
        }
    }
}
