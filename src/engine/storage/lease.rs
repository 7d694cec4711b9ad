//! A lock on S3: a file that its holder keeps rewriting, with conditional writes.
//!
//! Others take it over once it has stood still for a while, by their own clocks, so no two
//! machines have to agree on the time.

use std::hash::{BuildHasher, RandomState};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::store::{Lock, Store};
use crate::error::{Error, Result};

const RENEW: Duration = Duration::from_secs(2);
/// A holder that could not renew for this long stops writing.
const TRUST: Duration = Duration::from_secs(12);
const TAKE_OVER: Duration = Duration::from_secs(25);

/// A store that can write a file only if it is unchanged.
pub trait ConditionalStore: Store + 'static {
    /// Writes if the file is at `version`, or is absent for `None`; gives the new version.
    fn write_if(&self, key: &str, version: Option<String>, text: String) -> Result<Option<String>>;

    fn version(&self, key: &str) -> Result<Option<String>>;
}

pub struct Lease {
    name: String,
    renewed: Arc<Mutex<Instant>>,
    keeper: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
}

/// New text each time, so that the file's version changes.
fn token() -> String {
    format!("{:x}", RandomState::new().hash_one((std::process::id(), Instant::now())))
}

impl Lease {
    pub fn acquire(bucket: impl ConditionalStore, key: String) -> Result<Self> {
        let mut watched = (None, Instant::now());
        let (mut version, since) = loop {
            let stale = watched.0.clone().filter(|_| watched.1.elapsed() > TAKE_OVER);
            let asked = Instant::now();
            if let Some(version) = bucket.write_if(&key, stale, token())? {
                break (version, asked);
            }
            let current = bucket.version(&key)?;
            if current != watched.0 {
                watched = (current, Instant::now());
            }
            thread::sleep(Duration::from_millis(200));
        };

        let name = bucket.name(&key);
        let renewed = Arc::new(Mutex::new(since));
        let shared = renewed.clone();
        let (stop, stopped) = mpsc::channel();
        let keeper = thread::spawn(move || {
            let mut last = since;
            while stopped.recv_timeout(RENEW) == Err(RecvTimeoutError::Timeout) {
                let asked = Instant::now();
                match (bucket.write_if(&key, Some(version.clone()), token()), shared.lock()) {
                    (Ok(Some(next)), Ok(mut renewed)) => {
                        (version, last, *renewed) = (next, asked, asked)
                    }
                    (Ok(None), _) => return,
                    _ => {}
                }
            }
            if last.elapsed() < TRUST {
                // If this fails, the lease runs out instead.
                let _ = bucket.remove(&key);
            }
        });
        Ok(Self { name, renewed, keeper: Some((stop, keeper)) })
    }
}

impl Lock for Lease {
    fn check(&self) -> Result<()> {
        match self.renewed.lock() {
            Ok(renewed) if renewed.elapsed() < TRUST => Ok(()),
            _ => Err(Error::storage(&self.name, "the lock could not be renewed; run again")),
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if let Some((stop, keeper)) = self.keeper.take() {
            drop(stop);
            let _ = keeper.join();
        }
    }
}
