//! A lock on S3: a file that its holder keeps rewriting, with conditional writes.
//!
//! Others take it over once it has not changed for a while, by their own clocks, so no two
//! machines have to agree on the time. On the holder's own machine they see its end at once.

use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use leadlag_core::error::{Error, Result};

use crate::store::{Lock, ROUTINE_WAIT, Store, announce_wait};

const POLL: Duration = Duration::from_millis(200);
const RENEW: Duration = Duration::from_secs(2);
/// A holder that has not renewed for this long does so before it writes.
const MAX_UNRENEWED: Duration = Duration::from_secs(12);
const TAKE_OVER: Duration = Duration::from_secs(25);
/// A read that took this long met an outage, in which the holder could not renew either.
const SLOW_READ: Duration = Duration::from_secs(5);

/// A store that can write a file only if it is unchanged.
pub trait ConditionalStore: Store + 'static {
    /// Writes if the file is at `version`, or is absent for `None`; gives the new version.
    fn write_if(&self, key: &str, version: Option<String>, text: String) -> Result<Option<String>>;

    /// The file's version and text.
    fn read_versioned(&self, key: &str) -> Result<Option<(String, String)>>;

    /// Removes the file, without retries: a second try could remove the next holder's file.
    fn release(&self, key: &str) -> Result<()>;
}

pub struct Lease {
    claim: Arc<Claim>,
    renewer: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
    /// A local file that the system keeps locked for as long as the holder lives.
    liveness_file: Option<File>,
}

struct Claim {
    store: Box<dyn ConditionalStore>,
    key: String,
    holder: u64,
    /// The file's version and when it was asked for; `None` once the lease is lost.
    held: Mutex<Option<(String, Instant)>>,
}

fn random() -> u64 {
    RandomState::new().hash_one((std::process::id(), Instant::now()))
}

fn holder_in(text: &str) -> Option<u64> {
    u64::from_str_radix(text.split_once(' ')?.0, 16).ok()
}

fn liveness_path(holder: u64) -> PathBuf {
    std::env::temp_dir().join(format!("leadlag-lease-{holder:x}"))
}

/// Whether the holder ran on this machine, and has ended.
fn has_ended(holder: u64) -> bool {
    File::open(liveness_path(holder)).is_ok_and(|file| file.try_lock_shared().is_ok())
}

impl Claim {
    /// Writes the file if it is at `version`, and returns whether it is now ours.
    fn write(&self, version: Option<String>) -> Result<Option<(String, Instant)>> {
        let asked = Instant::now();
        // New text each time, so that the file's version changes.
        let text = format!("{:x} {:x}", self.holder, random());
        let version = match self.store.write_if(&self.key, version, text)? {
            // When an answer is lost, the repeated write is refused for our own first one.
            None => {
                let found = self.store.read_versioned(&self.key)?;
                found.filter(|found| holder_in(&found.1) == Some(self.holder)).map(|found| found.0)
            }
            written => written,
        };
        Ok(version.map(|version| (version, asked)))
    }

    fn wait_for_turn(&self) -> Result<()> {
        let mut free = Some(None);
        let mut previous = None;
        let mut watched = (String::new(), Instant::now());
        let mut quiet_until = Some(Instant::now() + ROUTINE_WAIT);
        loop {
            if let Some(held) = free.map(|version| self.write(version)).transpose()?.flatten() {
                *self.held.lock().unwrap_or_else(PoisonError::into_inner) = Some(held);
                let _ = previous.map(|holder| std::fs::remove_file(liveness_path(holder)));
                return Ok(());
            }
            let asked = Instant::now();
            let Some((version, text)) = self.store.read_versioned(&self.key)? else {
                free = Some(None);
                continue;
            };
            if version != watched.0 || asked.elapsed() > SLOW_READ {
                watched = (version.clone(), Instant::now());
            }
            previous = holder_in(&text).filter(|holder| has_ended(*holder));
            free = (previous.is_some() || watched.1.elapsed() > TAKE_OVER).then_some(Some(version));
            if free.is_none() && quiet_until.take_if(|time| *time < Instant::now()).is_some() {
                announce_wait(&self.store.name(&self.key));
            }
            thread::sleep(POLL);
        }
    }

    /// Renews the lease if its last renewal is older than `age`.
    fn renew(&self, mut age: Duration) -> Result<()> {
        let mut held = self.held.lock().unwrap_or_else(PoisonError::into_inner);
        while let Some((version, asked)) = held.clone() {
            if asked.elapsed() < age {
                return Ok(());
            }
            *held = self.write(Some(version))?;
            age = MAX_UNRENEWED;
        }
        let name = self.store.name(&self.key);
        Err(Error::storage(name, "another run has taken the lock over; run again"))
    }
}

impl Lease {
    pub fn acquire(store: impl ConditionalStore, key: String) -> Result<Self> {
        let holder = random();
        let liveness_file = File::create_new(liveness_path(holder)).ok();
        // Without this file, a rerun only has to wait for the lease to expire.
        let liveness_file = liveness_file.filter(|file| {
            file.try_lock().is_ok() || std::fs::remove_file(liveness_path(holder)).is_err()
        });
        let claim = Arc::new(Claim { store: Box::new(store), key, holder, held: Mutex::new(None) });
        let mut lease = Self { claim: claim.clone(), renewer: None, liveness_file };
        claim.wait_for_turn()?;
        let (stop, stopped) = mpsc::channel();
        let renewer = thread::spawn(move || {
            while stopped.recv_timeout(RENEW) == Err(RecvTimeoutError::Timeout) {
                // `check` reports a failure before the next write.
                let _ = claim.renew(Duration::ZERO);
            }
        });
        lease.renewer = Some((stop, renewer));
        Ok(lease)
    }
}

impl Lock for Lease {
    fn check(&self) -> Result<()> {
        self.claim.renew(MAX_UNRENEWED)
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let mut is_left_behind = false;
        if let Some((stop, renewer)) = self.renewer.take() {
            drop(stop);
            let _ = renewer.join();
            let released = self.check().and_then(|()| self.claim.store.release(&self.claim.key));
            is_left_behind = released.is_err();
        }
        if self.liveness_file.take().is_some() && !is_left_behind {
            let _ = std::fs::remove_file(liveness_path(self.claim.holder));
        }
    }
}
