//! Repeats requests until S3 answers, so that an outage costs only time.
//!
//! The client's own retries pass over a write that timed out and a listing that was cut off.
//! Ours are all safe to repeat, but for those made under [`once`].

use std::hash::{BuildHasher, RandomState};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use async_trait::async_trait;
use bytes::Bytes;
use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpRequest, HttpResponse, HttpService, ReqwestConnector,
};

use super::odd_keys;

const PATIENCE: Duration = Duration::from_secs(120);
/// Off AWS, nothing answers at the addresses of a machine's role.
const PATIENCE_FOR_ROLES: Duration = Duration::from_secs(2);
const FIRST_PAUSE: Duration = Duration::from_millis(50);
/// Well below the time after which a lease is taken over.
const LONGEST_PAUSE: Duration = Duration::from_secs(4);
/// The user is told of an outage that has lasted this long.
const NOTICE: Duration = Duration::from_secs(5);

tokio::task_local! {
    static ONCE: ();
}

/// Runs `work` without repeating its requests.
pub async fn once<T>(work: impl Future<Output = T>) -> T {
    ONCE.scope((), work).await
}

#[derive(Debug)]
pub struct Connector {
    patience: Duration,
}

#[derive(Debug)]
struct Patient {
    client: HttpClient,
    patience: Duration,
    /// Shared by all requests, so that a thousand days do not each wait it out.
    outage: Mutex<Option<Outage>>,
}

#[derive(Debug)]
struct Outage {
    since: Instant,
    latest: Instant,
    is_told: bool,
}

impl Connector {
    pub fn from_env() -> Result<Self, String> {
        let Ok(text) = std::env::var("LEADLAG_S3_RETRY_SECONDS") else {
            return Ok(Self { patience: PATIENCE });
        };
        // A signature lasts fifteen minutes.
        let seconds = text.trim().parse().ok().filter(|seconds| *seconds <= 840);
        let wrong = || format!("LEADLAG_S3_RETRY_SECONDS is {text:?}; give 0 to 840");
        Ok(Self { patience: Duration::from_secs(seconds.ok_or_else(wrong)?) })
    }
}

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let client = ReqwestConnector::default().connect(options)?;
        Ok(HttpClient::new(Patient { client, patience: self.patience, outage: Mutex::new(None) }))
    }
}

impl Patient {
    /// One attempt, with the whole body, and whether it is worth another.
    async fn attempt(&self, request: &HttpRequest) -> Result<(HttpResponse, bool), HttpError> {
        let (head, body) = self.client.execute(request.clone()).await?.into_parts();
        let mut body = body.bytes().await?;
        let holds = |text: &str| memchr::memmem::find(&body, text.as_bytes()).is_some();
        let is_passing = match head.status.as_u16() {
            408 | 429 | 500 | 502..=599 => true,
            400 => holds("<Code>RequestTimeout<"),
            // A copy, or the end of an upload, can fail after its status was sent.
            200 if request.method() != "GET" => {
                holds("<Code>InternalError<") || holds("<Code>SlowDown<")
            }
            _ => false,
        };
        if request.uri().query().is_some_and(|query| query.contains("list-type=")) {
            body = Bytes::from(odd_keys::with_stand_ins(&String::from_utf8_lossy(&body)));
        }
        Ok((HttpResponse::from_parts(head, body.into()), is_passing))
    }

    /// Notes a failure, and returns how long nothing has got through.
    fn note_failure(&self, host: &str, patience: Duration) -> Duration {
        let now = Instant::now();
        let mut outage = self.outage.lock().unwrap_or_else(PoisonError::into_inner);
        outage.take_if(|outage| now - outage.latest > PATIENCE);
        let outage = outage.get_or_insert(Outage { since: now, latest: now, is_told: false });
        outage.latest = now;
        let length = now - outage.since;
        if length > NOTICE && length < patience && !std::mem::replace(&mut outage.is_told, true) {
            tracing::warn!("{host} is failing; trying for up to {} s", patience.as_secs());
        }
        length
    }
}

#[async_trait]
impl HttpService for Patient {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let host = request.uri().host().unwrap_or_default();
        let patience = match ONCE.try_with(|()| ()) {
            Ok(()) => Duration::ZERO,
            Err(_) if host.starts_with("169.254.") => PATIENCE_FOR_ROLES,
            Err(_) => self.patience,
        };
        let mut first_failure = None;
        let mut pause = FIRST_PAUSE;
        loop {
            let failure = match self.attempt(&request).await {
                Ok((response, false)) => {
                    *self.outage.lock().unwrap_or_else(PoisonError::into_inner) = None;
                    return Ok(response);
                }
                failure => failure.map(|(response, _)| response),
            };
            let waited = first_failure.get_or_insert_with(Instant::now).elapsed();
            if waited.max(self.note_failure(host, patience)) >= patience {
                return failure;
            }
            // Many machines must not all come back at once.
            let share = 0.5 + f64::from(RandomState::new().hash_one(()) as u8) / 512.0;
            tokio::time::sleep(pause.mul_f64(share)).await;
            pause = LONGEST_PAUSE.min(2 * pause);
        }
    }
}
