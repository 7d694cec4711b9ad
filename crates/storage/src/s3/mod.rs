//! A store in an S3 bucket.

mod http;
mod lease;
mod odd_keys;
mod retry;
mod secrets;
mod settings;

use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError, mpsc};

use bytes::Bytes;
use futures::TryStreamExt;
use leadlag_core::error::{Error, Result};
use lease::{ConditionalStore, Lease};
use object_store::aws::AmazonS3;
use object_store::path::Path;
use object_store::{
    GetOptions, ObjectMeta, ObjectStore, ObjectStoreExt, PutMode, RetryConfig, UpdateVersion,
};
use retry::Retries;
use tokio::runtime::{Builder, Runtime};

use super::blob::{Fetch, Object, Source};
use super::store::{Lock, Store};

/// A larger file goes up in parts of this size, so that a slow line or a drop costs one part.
const PART: usize = 8 << 20;

#[derive(Clone)]
pub struct Bucket {
    client: AmazonS3,
    client_without_retries: AmazonS3,
    retries: Arc<Retries>,
    bucket: String,
    prefix: String,
}

/// Requests run on their own threads, so any caller can wait for one, even a SQL query.
fn runtime() -> io::Result<&'static Runtime> {
    // A forked process, such as a Python worker, has none of its parent's threads.
    static RUNTIME: Mutex<Option<(u32, &Runtime)>> = Mutex::new(None);
    let mut current = RUNTIME.lock().unwrap_or_else(PoisonError::into_inner);
    match *current {
        Some((process, runtime)) if process == std::process::id() => Ok(runtime),
        _ => {
            let runtime = Builder::new_multi_thread().worker_threads(2).enable_all().build()?;
            Ok(current.insert((std::process::id(), Box::leak(Box::new(runtime)))).1)
        }
    }
}

/// The client's error with its kind, and without any secret that the server quoted.
fn redacted(error: object_store::Error) -> io::Error {
    use object_store::Error::{NotFound, PermissionDenied, Unauthenticated};
    let kind = match error {
        NotFound { .. } => io::ErrorKind::NotFound,
        PermissionDenied { .. } | Unauthenticated { .. } => io::ErrorKind::PermissionDenied,
        _ => io::ErrorKind::Other,
    };
    io::Error::new(kind, secrets::redacted(error))
}

fn wait_for<T: Send + 'static>(
    location: &str,
    work: impl Future<Output = object_store::Result<T>> + Send + 'static,
) -> Result<T> {
    let (sender, receiver) = mpsc::channel();
    let runtime = runtime().map_err(|cause| Error::storage(location, cause))?;
    runtime.spawn(async move { sender.send(work.await).is_ok() });
    let outcome = receiver.recv().map_err(|_| Error::internal("an S3 request panicked"))?;
    outcome.map_err(|cause| Error::storage(location, redacted(cause)))
}

async fn upload_in_parts(
    client: &AmazonS3,
    path: &Path,
    bytes: &Bytes,
) -> object_store::Result<()> {
    let mut upload = client.put_multipart(path).await?;
    let outcome = async {
        for part in bytes.chunks(PART) {
            upload.put_part(bytes.slice_ref(part).into()).await?;
        }
        upload.complete().await.map(drop)
    }
    .await;
    if outcome.is_err() {
        // The upload's error matters more than that of the abort.
        let _ = upload.abort().await;
    }
    outcome
}

fn whole_key(path: &Path) -> String {
    odd_keys::original(path).unwrap_or_else(|| path.to_string())
}

fn unless_missing<T>(outcome: object_store::Result<T>) -> object_store::Result<Option<T>> {
    match outcome {
        Err(object_store::Error::NotFound { .. }) => Ok(None),
        other => other.map(Some),
    }
}

impl Bucket {
    pub fn connect(bucket: &str, prefix: &str) -> Result<Self> {
        let location = format!("s3://{bucket}");
        let retries = Arc::new(Retries::from_env().map_err(Error::usage)?);
        let name = bucket.to_owned();
        let settings = wait_for(&location, async move { Ok(settings::settings(&name).await) })?
            .map_err(|cause| Error::storage(&location, secrets::redacted(cause)))?;
        let builder = (settings.builder)
            .with_bucket_name(bucket)
            .with_http_connector(http::Connector::new(retries.clone(), settings.authorities))
            // Files go one at a time anyway, and some servers lack bulk deletes.
            .with_disable_bulk_delete(true);
        let build = |retry| {
            let client = builder.clone().with_retry(retry).build();
            client.map_err(|cause| Error::storage(&location, redacted(cause)))
        };
        Ok(Self {
            client: build(retries.config())?,
            client_without_retries: build(RetryConfig { max_retries: 0, ..retries.config() })?,
            retries,
            bucket: bucket.to_owned(),
            prefix: if prefix.is_empty() { String::new() } else { format!("{prefix}/") },
        })
    }

    fn path(&self, key: &str) -> Result<Path> {
        Path::parse(format!("{}{key}", self.prefix))
            .map_err(|cause| Error::storage(self.name(key), cause))
    }

    /// Runs a request on `key` that is safe to repeat, and waits for it.
    fn request<T, F>(
        &self,
        key: &str,
        request: impl FnOnce(AmazonS3, Path) -> F + Clone + Send + Sync + 'static,
    ) -> Result<T>
    where
        T: Send + 'static,
        F: Future<Output = object_store::Result<T>> + Send + 'static,
    {
        let (path, retries) = (self.path(key)?, self.retries.clone());
        let client =
            if retries.is_exhausted() { &self.client_without_retries } else { &self.client };
        let client = client.clone();
        let attempt = move || request.clone()(client.clone(), path.clone());
        wait_for(&self.name(key), async move { retries.run(attempt).await })
    }

    fn fetcher(&self, key: String, meta: &ObjectMeta) -> Fetch {
        let bucket = self.clone();
        if odd_keys::original(&meta.location).is_some() {
            let problem = "a key with `//`, `/./` or a control character cannot be read; copy it to a plain one";
            return Arc::new(move |_| Err(Error::storage(bucket.name(&key), problem)));
        }
        let tag = meta.e_tag.clone();
        Arc::new(move |range: Range<u64>| {
            // A file that is replaced midway is an error, never a mix of two.
            let options = GetOptions {
                range: Some(range.into()),
                if_match: tag.clone(),
                ..GetOptions::default()
            };
            bucket.request(&key, |client, path| async move {
                client.get_opts(&path, options).await?.bytes().await
            })
        })
    }

    fn describe(&self, meta: &ObjectMeta, folder: &str) -> Object {
        let whole = whole_key(&meta.location);
        let key = whole.strip_prefix(&self.prefix).unwrap_or_default();
        let mut object = Object::new(
            self.name(key),
            key.strip_prefix(folder).unwrap_or(key).trim_start_matches('/').to_owned(),
            meta.size,
            meta.e_tag.clone().unwrap_or_else(|| meta.last_modified.to_string()),
            Source::Remote(self.fetcher(key.to_owned(), meta)),
        );
        object.changed_at = meta.last_modified.into();
        object
    }

    pub fn head(&self, key: &str) -> Result<Option<Object>> {
        let meta = self
            .request(key, |client, path| async move { unless_missing(client.head(&path).await) })?;
        Ok(meta.map(|meta| self.describe(&meta, "")))
    }
}

impl ConditionalStore for Bucket {
    fn write_if(&self, key: &str, version: Option<String>, text: String) -> Result<Option<String>> {
        use object_store::Error::{AlreadyExists, NotFound, Precondition};
        let mode = version.map_or(PutMode::Create, |tag| {
            PutMode::Update(UpdateVersion { e_tag: Some(tag), version: None })
        });
        self.request(key, |client, path| async move {
            match client.put_opts(&path, text.into(), mode.into()).await {
                Err(AlreadyExists { .. } | Precondition { .. } | NotFound { .. }) => Ok(None),
                other => Ok(Some(other?.e_tag.unwrap_or_default())),
            }
        })
    }

    fn read_versioned(&self, key: &str) -> Result<Option<(String, String)>> {
        self.request(key, |client, path| async move {
            let Some(found) = unless_missing(client.get(&path).await)? else { return Ok(None) };
            let version = found.meta.e_tag.clone().unwrap_or_default();
            Ok(Some((version, String::from_utf8_lossy(&found.bytes().await?).into_owned())))
        })
    }

    fn release(&self, key: &str) -> Result<()> {
        let (client, path) = (self.client_without_retries.clone(), self.path(key)?);
        wait_for(&self.name(key), async move { client.delete(&path).await })
    }
}

impl Store for Bucket {
    fn name(&self, key: &str) -> String {
        format!("s3://{}/{}{key}", self.bucket, self.prefix)
    }

    fn list(&self, folder: &str) -> Result<Vec<Object>> {
        let found: Vec<ObjectMeta> =
            self.request(folder, |client, path| client.list(Some(&path)).try_collect())?;
        let mut objects: Vec<_> = found.iter().map(|meta| self.describe(meta, folder)).collect();
        // Consoles and Hadoop make an empty object for each folder.
        objects.retain(|object| !object.name.ends_with('/') && !object.name.ends_with("_$folder$"));
        objects.sort_by(|a, b| a.key.cmp(&b.key));
        Ok(objects)
    }

    fn children(&self) -> Result<Vec<String>> {
        let top = self.request("", |client, path| async move {
            client.list_with_delimiter(Some(&path)).await
        })?;
        let files = top.objects.iter().filter(|meta| meta.size > 0).map(|meta| &meta.location);
        let name = |path| Some(whole_key(path).strip_prefix(&self.prefix)?.to_owned());
        Ok(files.chain(&top.common_prefixes).filter_map(name).collect())
    }

    fn read(&self, key: &str) -> Result<Option<Bytes>> {
        self.request(key, |client, path| async move {
            unless_missing(async { client.get(&path).await?.bytes().await }.await)
        })
    }

    fn write(&self, key: &str, bytes: Bytes) -> Result<()> {
        self.request(key, |client, path| async move {
            if bytes.len() <= PART {
                return client.put(&path, bytes.into()).await.map(drop);
            }
            match upload_in_parts(&client, &path, &bytes).await {
                // If the answer to its end is lost, the repeated request finds no upload.
                Err(object_store::Error::NotFound { .. }) => {
                    upload_in_parts(&client, &path, &bytes).await
                }
                outcome => outcome,
            }
        })
    }

    fn rename(&self, from: &str, to: &str) -> Result<()> {
        let to = self.path(to)?;
        self.request(from, |client, from| async move {
            unless_missing(client.rename(&from, &to).await).map(drop)
        })
    }

    fn copy(&self, from: &str, to: &str) -> Result<()> {
        let to = self.path(to)?;
        self.request(from, |client, from| async move {
            unless_missing(client.copy(&from, &to).await).map(drop)
        })
    }

    fn remove(&self, key: &str) -> Result<()> {
        self.request(key, |client, path| async move {
            unless_missing(client.delete(&path).await).map(drop)
        })
    }

    fn lock(&self, name: &str) -> Result<Box<dyn Lock>> {
        Ok(Box::new(Lease::acquire(self.clone(), format!("_state/locks/{name}"))?))
    }
}
