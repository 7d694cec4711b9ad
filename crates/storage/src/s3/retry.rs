//! Retries requests until S3 answers, so that an outage costs only time.
//!
//! The client retries most failures itself. It does not retry a write that timed out or a response
//! that was cut off, so those requests are repeated whole, which is safe for all that go through [`Retries::run`].

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use backon::{ExponentialBuilder, Retryable};
use object_store::client::HttpError;
use object_store::{BackoffConfig, RetryConfig};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(120);
const FIRST_BACKOFF: Duration = Duration::from_millis(50);
/// Jitter can double this, which is still well below the time after which a lease is taken over.
const MAX_BACKOFF: Duration = Duration::from_secs(2);
/// The user is told of an outage that has lasted this long.
const WARN_AFTER: Duration = Duration::from_secs(5);

/// The retry policy of one bucket, with a circuit breaker so that a thousand days do not each wait out an outage.
#[derive(Debug)]
pub struct Retries {
    timeout: Duration,
    /// When the current outage began, and whether the user has been told.
    outage: Mutex<Option<(Instant, bool)>>,
}

fn is_transient(error: &object_store::Error) -> bool {
    let first: &(dyn std::error::Error + 'static) = error;
    std::iter::successors(Some(first), |cause| cause.source()).any(|cause| cause.is::<HttpError>())
        // S3 answers a stalled upload with status 400 and this code.
        || error.to_string().contains("<Code>RequestTimeout<")
}

impl Retries {
    pub fn from_env() -> Result<Self, String> {
        let timeout = match std::env::var("LEADLAG_S3_RETRY_SECONDS") {
            Err(_) => DEFAULT_TIMEOUT,
            // A signature lasts fifteen minutes.
            Ok(text) => match text.trim().parse() {
                Ok(seconds @ 0..=840) => Duration::from_secs(seconds),
                _ => return Err(format!("LEADLAG_S3_RETRY_SECONDS is {text:?}; give 0 to 840")),
            },
        };
        Ok(Self { timeout, outage: Mutex::default() })
    }

    /// The settings for the client's own retries.
    pub fn config(&self) -> RetryConfig {
        RetryConfig {
            backoff: BackoffConfig {
                init_backoff: FIRST_BACKOFF,
                max_backoff: MAX_BACKOFF,
                base: 2.0,
            },
            max_retries: usize::MAX,
            retry_timeout: self.timeout,
        }
    }

    /// Records whether the server served one HTTP request.
    pub fn record(&self, host: &str, is_served: bool) {
        let mut outage = self.outage.lock().unwrap_or_else(PoisonError::into_inner);
        if is_served {
            *outage = None;
            return;
        }
        let (start, is_reported) = outage.get_or_insert((Instant::now(), false));
        if (WARN_AFTER..self.timeout).contains(&start.elapsed()) && !*is_reported {
            *is_reported = true;
            tracing::warn!("{host} is failing; trying for up to {} s", self.timeout.as_secs());
        }
    }

    /// Whether the server has failed for the whole timeout, so that requests are tried only once.
    pub fn is_exhausted(&self) -> bool {
        let outage = *self.outage.lock().unwrap_or_else(PoisonError::into_inner);
        outage.is_some_and(|(start, _)| start.elapsed() >= self.timeout)
    }

    pub async fn run<T, F>(&self, request: impl FnMut() -> F) -> object_store::Result<T>
    where
        F: Future<Output = object_store::Result<T>>,
    {
        let backoff = ExponentialBuilder::new()
            .with_min_delay(FIRST_BACKOFF)
            .with_max_delay(MAX_BACKOFF)
            .with_jitter()
            .without_max_times();
        let started = Instant::now();
        let has_time = || started.elapsed() < self.timeout && !self.is_exhausted();
        let attempts = request.retry(backoff).sleep(tokio::time::sleep);
        attempts.when(|error| is_transient(error) && has_time()).await
    }
}
