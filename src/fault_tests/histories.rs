//! Random lives of a nightly job, each held to a warehouse that met no fault.

use std::collections::{BTreeMap, BTreeSet};

use leadlag_storage::Store;
use leadlag_warehouse::audit::Depth;
use leadlag_warehouse::manifest::has_estimates;
use leadlag_warehouse::tables;
use leadlag_warehouse::tables::FitRow;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::world::{DAYS, Keys, Slip, World, date, differences, trades};
use crate::fault_tests::memory::Faults;
use crate::plan::selection::Selection;

/// `LEADLAG_HISTORIES` asks for more.
const HISTORIES: u64 = 200;
const NIGHTS: usize = 5;
/// This day's input never goes for good, so that the last run has some.
const ANCHOR: usize = 1;

const PIPELINES: [&str; 4] = [
    "",
    "[[fit]]\nmodel = 'previous_tick'\npairwise = true\nmin_observations = 20\n[output]\nextra = ['grid']",
    "[portfolios]\nfits = ['local_level']\nrebalance = '10s'\nreplications = 100",
    "[[fit]]\nmodel = 'thin_trading'\nmin_observations = 20",
];

struct History {
    generator: ChaCha8Rng,
    world: World,
    /// Is given each day that goes for good, and then the last night's input.
    plain: World,
    keys: Keys,
    /// The input files as they should be.
    files: BTreeMap<String, String>,
    gone: BTreeSet<usize>,
    /// The days that have had results, and that no damage has been done to.
    fitted: BTreeSet<usize>,
    log: Vec<String>,
}

fn main_file(day: usize) -> String {
    format!("{}.csv", date(day))
}

fn late_file(day: usize) -> String {
    format!("late-{}.csv", date(day))
}

impl History {
    fn new(seed: u64) -> Self {
        let mut history = Self {
            generator: ChaCha8Rng::seed_from_u64(seed),
            world: World::new(),
            plain: World::new(),
            keys: Keys { more: PIPELINES[seed as usize % PIPELINES.len()], ..Keys::default() },
            files: BTreeMap::new(),
            gone: BTreeSet::new(),
            fitted: BTreeSet::new(),
            log: vec![format!("seed {seed}")],
        };
        (0..=ANCHOR).for_each(|day| history.deliver(day));
        history
    }

    fn deliver(&mut self, day: usize) {
        let text = trades(day, self.generator.random());
        self.world.put(&main_file(day), Some(&text));
        self.files.insert(main_file(day), text);
    }

    fn restore(&self) {
        self.files.iter().for_each(|(name, text)| self.world.put(name, Some(text)));
    }

    fn run_well(&self, world: &World, selection: Selection) {
        // The second basket and the mistyped one may be pruned whatever has become of their input.
        let allow_loss = ["y", "xx"].map(str::to_owned).to_vec();
        let errors = world.run(&self.keys, &Selection { prune: true, allow_loss, ..selection });
        assert!(errors.is_empty(), "{errors:?} after {:#?}", self.log);
    }

    /// What `leadlag verify` does.
    fn verify(&self) -> usize {
        let warehouse = self.world.warehouse().unwrap();
        let audit = warehouse.audit(Depth::Everything, |_| true).unwrap();
        audit.record_damaged_days(&warehouse).unwrap();
        audit.damage.len()
    }

    /// A day is fitted, and then its files roll away.
    fn retire(&mut self, day: usize) {
        self.restore();
        self.verify();
        let selection = Selection {
            from: Some(date(day)),
            to: Some(date(day)),
            shard: "1/1".parse().ok(),
            ..Selection::default()
        };
        self.files.iter().for_each(|(name, text)| self.plain.put(name, Some(text)));
        self.run_well(&self.world, selection.clone());
        self.run_well(&self.plain, selection);
        self.files.keys().for_each(|name| self.plain.put(name, None));
        for name in [main_file(day), late_file(day)] {
            self.files.remove(&name);
            self.world.put(&name, None);
        }
        self.gone.insert(day);
    }

    fn damage(&mut self) {
        let is_spared = |key: &String| {
            // Nothing could bring back these days' files, or tell what a killed run was about to do.
            self.gone.iter().any(|day| key.contains(&date(*day).to_string()))
                || ["format.json", "pending/", "staging/"].iter().any(|part| key.contains(part))
        };
        let files = self
            .world
            .store
            .files()
            .into_iter()
            .filter(|(key, bytes)| !is_spared(key) && !bytes.is_empty());
        let Some((key, bytes)) = files.choose(&mut self.generator) else { return };
        let index = self.generator.random_range(0..bytes.len());
        match self.generator.random_range(0..3) {
            0 => self.world.store.remove(&key).unwrap(),
            1 if !key.ends_with(".json") => self.world.store.rot(&key, index),
            _ => self.world.store.write(&key, bytes.slice(..index)).unwrap(),
        }
        self.fitted.retain(|day| !key.contains(&date(*day).to_string()));
        self.log.push(format!("  {key}"));
    }

    /// The stored `covariances` of the first basket on the days that have had sound results.
    fn results(&self, days: &BTreeSet<usize>) -> Vec<Vec<f64>> {
        let warehouse = self.world.warehouse().unwrap();
        let of_day = |&day: &usize| {
            let checksums = warehouse.manifest(date(day)).unwrap().unwrap_or_default().tables;
            let batch = warehouse.read_day(&tables::COVARIANCES, date(day), &checksums).unwrap();
            let rows = tables::CovarianceRow::read(&batch).unwrap();
            rows.filter(|row| row.basket == "x").map(|row| row.covariance).collect()
        };
        days.iter().map(of_day).collect()
    }

    /// Brings the warehouse up to date with the input as it should be, and returns its sound days.
    fn settle(&mut self) -> BTreeSet<usize> {
        self.restore();
        self.verify();
        if self.keys.has_second_basket || self.gone.is_empty() {
            self.run_well(&self.world, Selection::default());
        } else {
            // Pruning would take the second basket from days that have gone, here and not in `plain`.
            let errors = self.world.run(&self.keys, &Selection::default());
            assert!(errors.is_empty(), "{errors:?} after {:#?}", self.log);
        }
        let delivered = (0..DAYS).filter(|day| self.files.contains_key(&main_file(*day)));
        delivered.chain(self.gone.iter().copied()).collect()
    }

    /// A delivery that is well formed but holds less must change no result, even with `--force`.
    fn deliver_badly(&mut self, day: usize, text: String) {
        let days = self.settle();
        let before = self.results(&days);
        self.world.put(&main_file(day), Some(&text));
        let selection = Selection { force: self.generator.random(), ..Selection::default() };
        assert!(!self.world.run(&self.keys, &selection).is_empty(), "no error: {:#?}", self.log);
        assert!(self.results(&days) == before, "results changed: {:#?}", self.log);
    }

    /// A mistake in the pipeline file, run with `--prune`, must lose nothing that has no input.
    fn slip(&mut self) {
        let days = self.settle();
        let slip = *[Slip::BasketName, Slip::Calendar].choose(&mut self.generator).unwrap();
        self.log.push(format!("  {slip:?}"));
        let days = if slip == Slip::Calendar { days } else { self.gone.clone() };
        let before = self.results(&days);
        let keys = Keys { slip: Some(slip), ..self.keys.clone() };
        self.world.run(&keys, &Selection { prune: true, ..Selection::default() });
        assert!(self.results(&days) == before, "results changed: {:#?}", self.log);
        self.settle();
    }

    fn happen(&mut self) {
        let day =
            (0..DAYS).filter(|day| !self.gone.contains(day)).choose(&mut self.generator).unwrap();
        let name = main_file(day);
        let text = self.files.get(&name).cloned();
        let events = [
            "deliver",
            "deliver",
            "late",
            "cut",
            "unreadable",
            "hide",
            "copy",
            "retire",
            "step",
            "members",
            "basket",
            "damage",
            "damage",
            "cut at a line",
            "zero prices",
            "times in UTC",
            "symbol lost",
            "slip",
        ];
        let event = *events.choose(&mut self.generator).unwrap();
        self.log.push(format!("{event} {}", date(day)));
        match (event, text) {
            ("step", _) => self.keys.is_coarse ^= true,
            ("members", _) => self.keys.joins = day,
            ("basket", _) => self.keys.has_second_basket ^= true,
            ("damage", _) => self.damage(),
            ("copy", _) => self.restore(),
            ("late", Some(_)) if day > ANCHOR => {
                let late = format!("timestamp,symbol,price\n{} 09:31:00,A,50\n", date(day));
                if self.files.remove(&late_file(day)).is_none() {
                    self.files.insert(late_file(day), late);
                }
                self.world
                    .put(&late_file(day), self.files.get(&late_file(day)).map(String::as_str));
            }
            ("cut", Some(text)) => {
                self.world.put(&name, Some(&text[..self.generator.random_range(0..text.len())]));
            }
            ("cut at a line", Some(text)) => {
                let lines = self.generator.random_range(1..text.lines().count() / 2);
                self.deliver_badly(day, text.split_inclusive('\n').take(lines).collect());
            }
            ("zero prices", Some(text)) => {
                let zeroed = |line: &str| format!("{},0\n", line.rsplit_once(',').unwrap().0);
                let rows: String = text.lines().skip(1).map(zeroed).collect();
                self.deliver_badly(day, format!("timestamp,symbol,price\n{rows}"));
            }
            ("times in UTC", Some(text)) => self.deliver_badly(day, text.replace(" 09:", " 14:")),
            ("symbol lost", Some(text)) => {
                self.deliver_badly(
                    day,
                    text.split_inclusive('\n').filter(|line| !line.contains(",B,")).collect(),
                );
            }
            ("slip", _) => self.slip(),
            ("unreadable", Some(_)) => self.world.put(&name, Some("PAR1")),
            ("hide", Some(_)) => self.world.put(&name, None),
            ("retire", Some(_)) if day != ANCHOR => self.retire(day),
            _ => self.deliver(day),
        }
    }

    fn night(&mut self) {
        let start = self.generator.random_range(0..120);
        let length = self.generator.random_range(1..20);
        let lands = self.generator.random();
        let faults = match self.generator.random_range(0..5) {
            0 => Faults { changes: start..usize::MAX, lands, ..Faults::default() },
            1 => Faults { changes: start..start + length, lands, ..Faults::default() },
            2 => Faults { reads: start..start + length, ..Faults::default() },
            _ => Faults::default(),
        };
        let selection = match self.generator.random_range(0..6) {
            0 => Selection { from: Some(date(2)), ..Selection::default() },
            1 => Selection { shard: "1/2".parse().ok(), ..Selection::default() },
            _ => Selection::default(),
        };
        self.log
            .push(format!("run {faults:?} from {:?} shard {:?}", selection.from, selection.shard));
        self.world.store.fail(faults);
        self.world.run(&self.keys, &selection);
        self.world.store.fail(Faults::default());

        let warehouse = self.world.warehouse().unwrap();
        let pending = warehouse.snapshot().unwrap().pending;
        for day in (0..DAYS).filter(|day| !pending.contains(&date(*day))) {
            let checksums = warehouse.manifest(date(day)).unwrap().unwrap_or_default().tables;
            let fits = warehouse.read_columns(
                &tables::FITS,
                date(day),
                &checksums,
                &tables::FITS.schema(),
            );
            let is_fitted = fits.is_ok_and(|fits| {
                let mut rows = FitRow::read(&fits).unwrap();
                rows.any(|row| {
                    (row.basket, row.fit) == ("x", "local_level") && has_estimates(row.status())
                })
            });
            assert!(
                is_fitted || !self.fitted.contains(&day),
                "{} was lost: {:#?}",
                date(day),
                self.log
            );
            self.fitted.extend(is_fitted.then_some(day));
        }
    }

    fn play(mut self) {
        for _ in 0..NIGHTS {
            (0..self.generator.random_range(1..4)).for_each(|_| self.happen());
            self.night();
        }
        self.restore();
        self.verify();
        self.run_well(&self.world, Selection::default());
        assert_eq!(self.verify(), 0, "{:#?}", self.log);

        self.files.iter().for_each(|(name, text)| self.plain.put(name, Some(text)));
        self.run_well(&self.plain, Selection::default());
        let mut differing = differences(&self.world.tables(), &self.plain.tables());
        // A day that is no longer current keeps the portfolios that it had when it was.
        differing.retain(|key| {
            !self
                .gone
                .iter()
                .any(|day| *key == tables::PORTFOLIOS.day_key(date(*day)) && self.is_left_out(*day))
        });
        assert!(differing.is_empty(), "{differing:?} differ after {:#?}", self.log);
        let unsigned = "SELECT date, basket, fit FROM (SELECT date, basket, fit, 1 AS side FROM fits \
            UNION ALL SELECT date, basket, fit, -1 FROM provenance) GROUP BY 1, 2, 3 HAVING sum(side) <> 0";
        assert_eq!(
            crate::Warehouse(self.world.warehouse().unwrap()).sql(unsigned).unwrap().num_rows(),
            0,
            "{:#?}",
            self.log
        );
    }

    fn is_left_out(&self, day: usize) -> bool {
        let query = format!("SELECT date FROM days_left_out WHERE date = '{}'", date(day));
        crate::Warehouse(self.plain.warehouse().unwrap()).sql(&query).unwrap().num_rows() > 0
    }
}

#[test]
fn any_history_ends_with_the_tables_of_one_without_faults() {
    let count =
        std::env::var("LEADLAG_HISTORIES").map_or(HISTORIES, |count| count.parse().unwrap());
    std::thread::scope(|scope| {
        for first in 0..2 {
            scope.spawn(move || {
                // With one thread, the same read or write fails every time.
                let pool = rayon::ThreadPoolBuilder::new()
                    .num_threads(1)
                    .stack_size(leadlag_core::stop::STACK_BYTES);
                let play = || (first..count).step_by(2).for_each(|seed| History::new(seed).play());
                pool.build().unwrap().install(play)
            });
        }
    });
}
