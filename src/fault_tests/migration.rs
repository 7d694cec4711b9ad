//! Fails each write of the migration in turn; the next run must end with the same warehouse.

use std::path::Path;
use std::sync::Arc;

use leadlag_storage::{Location, Store};
use leadlag_warehouse::Warehouse;
use leadlag_warehouse::audit::Depth;
use leadlag_warehouse::manifest::{Key, Role, Version};

use super::memory::{Faults, Memory};
use super::world::differences;
use crate::config::file::Overrides;
use crate::config::pipeline::Pipeline;
use crate::outcome::Outcome;
use crate::stages::summarise;

/// A fixture's pipeline, and its warehouse in memory.
fn fixture(name: &str) -> (Pipeline, Memory) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name);
    let (disk, memory) =
        (Location::Local(folder.join("warehouse")).store().unwrap(), Memory::default());
    for file in disk.list("").unwrap() {
        memory.write(&file.key, disk.read(&file.key).unwrap().unwrap()).unwrap();
    }
    (Pipeline::load(Some(&folder.join("pipeline.toml")), &Overrides::default()).unwrap(), memory)
}

fn warehouse(store: &Memory) -> Warehouse {
    Warehouse::existing(Arc::new(store.clone())).unwrap()
}

fn migrate(pipeline: &Pipeline, store: &Memory) -> Option<Outcome> {
    let mut outcome = Outcome::default();
    summarise(pipeline, &warehouse(store), false, &mut outcome).ok().map(|()| outcome)
}

#[test]
fn the_migration_survives_a_kill_at_every_write() {
    for name in ["format-1", "format-1-last"] {
        let (pipeline, undisturbed) = fixture(name);
        assert!(migrate(&pipeline, &undisturbed).unwrap().errors.is_empty());
        let tables = |store: &Memory| {
            let mut files = store.files();
            files.retain(|key, _| key.ends_with(".parquet") && !key.starts_with("provenance/"));
            files
        };
        let provenance =
            "SELECT date, basket, fit, settings, model_version FROM provenance ORDER BY 1, 2, 3";
        let query = |store: &Memory, query| crate::Warehouse(warehouse(store)).sql(query).unwrap();
        let fits = query(&undisturbed, "SELECT * FROM fits").num_rows();
        for point in 0.. {
            let (_, store) = fixture(name);
            store.fail(Faults {
                changes: point..usize::MAX,
                lands: point % 2 == 0,
                ..Faults::default()
            });
            let went_well = migrate(&pipeline, &store).is_some();
            store.fail(Faults::default());
            if went_well {
                assert!(point > 20, "{point} writes");
                break;
            }
            assert!(
                query(&store, "SELECT * FROM fits").num_rows() >= fits,
                "{name}, write {point}"
            );
            assert!(migrate(&pipeline, &store).unwrap().errors.is_empty());
            assert!(!warehouse(&store).needs_migration().unwrap());
            assert!(
                warehouse(&store).audit(Depth::Everything, |_| true).unwrap().damage.is_empty()
            );
            assert_eq!(
                differences(&tables(&store), &tables(&undisturbed)),
                [""; 0],
                "{name}, write {point}"
            );
            assert_eq!(query(&store, provenance), query(&undisturbed, provenance));
        }
    }
}

/// Only a new version of cleaning or of a model may fit an old day again.
#[test]
fn the_keys_of_format_1_are_those_that_its_pipeline_asks_for() {
    for name in ["format-1", "format-1-last"] {
        let (pipeline, store) = fixture(name);
        let outcome = migrate(&pipeline, &store).unwrap();
        assert!(
            name == "format-1" || outcome.fits.is_empty(),
            "{:?} were fitted again",
            outcome.fits
        );
        let (warehouse, jobs) = (warehouse(&store), pipeline.jobs());
        for date in warehouse.snapshot().unwrap().days.into_keys() {
            let manifest = warehouse.manifest(date).unwrap().unwrap();
            let assert_current = |stored: &Key, wanted: Key| {
                let unversioned = |key: Key| Key { version: Version::default(), ..key };
                assert_eq!(unversioned(stored.clone()), unversioned(wanted), "{name}, {date}");
            };
            let input = &manifest.prices_key.input;
            assert_current(&manifest.prices_key, pipeline.prices_key(date, input));
            let daily: Vec<_> =
                manifest.units.iter().filter(|unit| unit.role != Role::Spanning).collect();
            assert_eq!(daily.len(), jobs.len());
            for job in &jobs {
                assert_current(
                    &daily.iter().find(|unit| job.is(unit)).unwrap().key,
                    pipeline.key(job, date, input),
                );
            }
        }
    }
}
