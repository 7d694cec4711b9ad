//! Which stored fits are current. A summary never pools those of different settings.

use std::collections::{BTreeMap, BTreeSet};

use leadlag_core::models::{AnyModel, Status};
use leadlag_storage::fingerprint;
use leadlag_warehouse::manifest::{Manifest, Origin, Role, Unit};
use serde_json::Value;

use crate::config::pipeline::Pipeline;
use crate::plan::job::{Job, PORTFOLIO_PRICES};
use crate::plan::provenance::{Settings, VERSIONS_PER_MODEL};

/// The reason, for each basket and fit of a day that is not current.
pub type LeftOut = BTreeMap<[String; 2], String>;

const OLD_MODEL: &str = "an earlier version of the model";

/// How one day's fits stand to the pipeline file.
pub struct Standing {
    /// For each job, whether the day has its results.
    current: Vec<bool>,
    others: Vec<Other>,
    is_damaged: bool,
}

/// A fit that the pipeline file would not make.
struct Other {
    names: [String; 2],
    /// How it differs; `None` if the file has no such fit.
    difference: Option<String>,
    has_failed: bool,
    run: u64,
    recipe: String,
    /// A fingerprint of its members; `None` if they are dated.
    members: Option<String>,
    is_old_model: bool,
}

fn is_old_model(origin: &Origin, settings: &Settings) -> bool {
    let name = settings.0.get("model").and_then(Value::as_str);
    let model = AnyModel::all().into_iter().find(|model| Some(model.name()) == name);
    model.is_some_and(|model| {
        origin.version % VERSIONS_PER_MODEL < model.get().capabilities().pools_from
    })
}

/// Why a unit cannot be pooled with one from `current`.
fn difference(
    pipeline: &Pipeline,
    manifest: &Manifest,
    unit: &Unit,
    current: &Origin,
) -> Option<String> {
    if (&unit.origin.settings, unit.origin.version) == (&current.settings, current.version) {
        return None;
    }
    let origins = [&unit.origin, current];
    let [mut stored, mut wanted] = origins.map(Settings::of_estimates);
    if !stored.0.contains_key("hours") {
        // A manifest that was made again has them as `provenance` shows them.
        [stored, wanted] =
            origins.map(|origin| Settings::shown(origin, &pipeline.market, manifest.date));
    }
    match &stored.differences(&wanted)[..] {
        [] => is_old_model(&unit.origin, &stored).then(|| OLD_MODEL.to_owned()),
        keys => Some(format!("other settings: {}", keys.join(", "))),
    }
}

impl Standing {
    pub fn of(
        pipeline: &Pipeline,
        jobs: &[Job<'_>],
        manifest: &Manifest,
        is_damaged: bool,
    ) -> Self {
        let origins = pipeline.origins(jobs, manifest.date, "");
        let mut standing =
            Self { current: vec![false; jobs.len()], others: Vec::new(), is_damaged };
        for unit in manifest.units.iter().filter(|unit| unit.fit != PORTFOLIO_PRICES) {
            if manifest.is_unread(unit) || unit.role == Role::Spanning && !is_damaged {
                continue;
            }
            let place = jobs.iter().position(|job| job.supersedes(unit));
            let difference =
                place.and_then(|place| difference(pipeline, manifest, unit, &origins[place]));
            if let Some(place) = place.filter(|_| difference.is_none() && !is_damaged) {
                standing.current[place] = unit.status != Status::Failed;
                continue;
            }
            let settings = Settings::of(&unit.origin);
            let symbols = settings.0.get("symbols").map(Value::to_string).unwrap_or_default();
            standing.others.push(Other {
                names: [unit.basket.clone(), unit.fit.clone()],
                difference,
                has_failed: unit.status == Status::Failed,
                run: unit.run,
                recipe: unit.recipe.clone(),
                members: (!unit.dated).then(|| fingerprint(symbols)),
                is_old_model: is_old_model(&unit.origin, &settings),
            });
        }
        standing
    }
}

impl Other {
    fn reason_beside(&self, latest: &Self) -> Option<String> {
        if self.recipe != latest.recipe
            || latest.members.is_some() && self.members != latest.members
        {
            Some("other settings than its latest run".to_owned())
        } else {
            (self.is_old_model != latest.is_old_model).then(|| OLD_MODEL.to_owned())
        }
    }
}

/// What to leave out of each day. Where no day has the settings of the pipeline file, as for a
/// fit that has left it, those of the fit's latest run are current.
pub fn left_out(jobs: &[Job<'_>], days: Vec<Standing>) -> Vec<LeftOut> {
    let in_use: BTreeSet<[String; 2]> = (0..jobs.len())
        .filter(|&place| days.iter().any(|day| day.current[place]))
        .map(|place| [jobs[place].basket.name.clone(), jobs[place].name().to_owned()])
        .collect();
    let mut latest: BTreeMap<&[String; 2], &Other> = BTreeMap::new();
    for other in days.iter().filter(|day| !day.is_damaged).flat_map(|day| &day.others) {
        let best = latest.entry(&other.names).or_insert(other);
        if (!other.has_failed, other.run) >= (!best.has_failed, best.run) {
            *best = other;
        }
    }
    let reason = |day: &Standing, other: &Other| match &other.difference {
        _ if day.is_damaged => Some("damage to the day's files".to_owned()),
        Some(difference) if in_use.contains(&other.names) => Some(difference.clone()),
        _ => other.reason_beside(latest[&other.names]),
    };
    let of_day = |day: &Standing| {
        day.others
            .iter()
            .filter_map(|other| Some((other.names.clone(), reason(day, other)?)))
            .collect()
    };
    days.iter().map(of_day).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_models_own_version_decides_whether_it_pools() {
        let settings = r#"{"model": "de_jong_nijman"}"#.to_owned();
        let is_old = |cleaning: u32, model: u32| {
            let version = cleaning * VERSIONS_PER_MODEL + model;
            let origin = Origin { inputs: String::new(), settings: settings.clone(), version };
            is_old_model(&origin, &Settings::of(&origin))
        };
        assert_eq!([is_old(2, 1), is_old(1, 2)], [true, false]);
    }
}
