//! A small market on disk, its pipeline file, and a warehouse in memory.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_warehouse::Warehouse;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::config::file::Overrides;
use crate::config::pipeline::Pipeline;
use crate::fault_tests::memory::Memory;
use crate::plan::selection::Selection;
use crate::stages::{fit_days, summarise};

pub const DAYS: usize = 4;

/// Across the end of a year, and so of a quarter.
pub fn date(day: usize) -> NaiveDate {
    ["2013-12-30", "2013-12-31", "2014-01-02", "2014-01-03"][day].parse().unwrap()
}

/// Two minutes of three symbols.
pub fn trades(day: usize, seed: u64) -> String {
    let mut generator = ChaCha8Rng::seed_from_u64(seed);
    let mut uniform = || generator.random::<f64>() - 0.5;
    let mut values = [50.0; 3];
    let mut text = "timestamp,symbol,price\n".to_owned();
    for second in 0..120 {
        let common = uniform();
        for (symbol, value) in ["A", "B", "C"].iter().zip(&mut values) {
            *value += 0.03 * (common + uniform());
            if uniform() > -0.3 {
                let time = format!(
                    "{} 09:3{}:{:02}.{:03}",
                    date(day),
                    second / 60,
                    second % 60,
                    seed % 1000
                );
                writeln!(text, "{time},{symbol},{:.3}", *value + 0.03 * uniform()).unwrap();
            }
        }
    }
    text
}

#[derive(Clone, Debug, Default)]
pub struct Keys {
    /// More sections of the pipeline file.
    pub more: &'static str,
    pub is_coarse: bool,
    pub has_second_basket: bool,
    /// The day from which C is a member.
    pub joins: usize,
    pub slip: Option<Slip>,
}

/// An operator's mistake in the pipeline file.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Slip {
    /// The first basket's name is mistyped.
    BasketName,
    /// The calendar file is another year's.
    Calendar,
}

pub struct World {
    folder: tempfile::TempDir,
    pub store: Memory,
}

impl World {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::create_dir(folder.path().join("trades")).unwrap();
        Self { folder, store: Memory::default() }
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join("trades").join(name)
    }

    /// Replaces an input file, or removes it.
    pub fn put(&self, name: &str, text: Option<&str>) {
        let _ = std::fs::remove_file(self.file(name));
        text.into_iter().for_each(|text| std::fs::write(self.file(name), text).unwrap());
    }

    pub fn warehouse(&self) -> Result<Warehouse> {
        Warehouse::at(Arc::new(self.store.clone()))
    }

    pub fn pipeline(&self, keys: &Keys) -> Pipeline {
        let members = format!("symbol,from,to\nA,,\nB,,\nC,{},\n", date(keys.joins));
        std::fs::write(self.folder.path().join("members.csv"), members).unwrap();
        std::fs::write(self.folder.path().join("next_year.csv"), "date\n2015-01-02\n").unwrap();
        let text = format!(
            "[input]\npaths = 'trades'\n[market]\nclose = '09:32'\n{}\n[baskets]\n{} = {{ members = 'members.csv' }}\n{}\n\
            [[fit]]\nmodel = 'local_level'\nmin_observations = 20\nstep = '{}s'\n{}",
            if keys.slip == Some(Slip::Calendar) { "calendar = 'next_year.csv'" } else { "" },
            if keys.slip == Some(Slip::BasketName) { "xx" } else { "x" },
            if keys.has_second_basket { "y = ['A', 'C']" } else { "" },
            1 + u8::from(keys.is_coarse),
            keys.more
        );
        let path = self.folder.path().join("pipeline.toml");
        std::fs::write(&path, text).unwrap();
        Pipeline::load(Some(&path), &Overrides::default()).unwrap()
    }

    /// The errors of a whole run.
    pub fn run(&self, keys: &Keys, selection: &Selection) -> Vec<String> {
        let pipeline = self.pipeline(keys);
        let attempt = || {
            let warehouse = self.warehouse()?;
            let mut outcome = fit_days(&pipeline, &warehouse, selection)?;
            if selection.shard.is_none() {
                summarise(&pipeline, &warehouse, false, &mut outcome)?;
            }
            Ok(outcome.errors)
        };
        let errors = attempt().unwrap_or_else(|error: crate::Error| vec![error.to_string()]);
        assert!(errors.iter().all(|error| !error.contains("bug in leadlag")), "{errors:?}");
        errors
    }

    /// The files that are the same for the same input, whenever they were written.
    pub fn tables(&self) -> BTreeMap<String, Bytes> {
        let mut files = self.store.files();
        files.retain(|key, _| key.ends_with(".parquet") && !key.starts_with("provenance/"));
        files
    }
}

/// The keys whose files differ.
pub fn differences(
    first: &BTreeMap<String, Bytes>,
    second: &BTreeMap<String, Bytes>,
) -> Vec<String> {
    let keys: std::collections::BTreeSet<_> = first.keys().chain(second.keys()).collect();
    keys.into_iter().filter(|key| first.get(*key) != second.get(*key)).cloned().collect()
}
