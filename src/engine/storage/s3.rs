//! A store in an S3 bucket, set up from the usual AWS variables.

use std::sync::{Arc, LazyLock, mpsc};
use std::time::Duration;

use bytes::Bytes;
use futures::TryStreamExt;
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey};
use object_store::path::Path;
use object_store::{
    GetOptions, ObjectMeta, ObjectStore, ObjectStoreExt, PutMode, RetryConfig, UpdateVersion,
};
use tokio::runtime::Runtime;

use super::blob::{Object, Source};
use super::lease::{ConditionalStore, Lease};
use super::store::{Lock, Store};
use crate::error::{Error, Result};

/// Requests run on their own threads, so any caller can wait for one, even a SQL query.
static RUNTIME: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| {
    tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()
});

#[derive(Clone)]
pub struct Bucket {
    client: AmazonS3,
    bucket: String,
    prefix: String,
}

/// Servers quote keys and tokens in their error messages.
fn without_secrets(message: impl ToString) -> String {
    let secrets =
        ["AWS_SECRET_ACCESS_KEY", "AWS_ACCESS_KEY_ID", "AWS_SESSION_TOKEN"].map(std::env::var);
    let mut message = message.to_string();
    for element in ["AWSAccessKeyId", "CanonicalRequest", "CanonicalRequestBytes", "Token-0"] {
        if let Some(start) = message.find(&format!("<{element}>")) {
            let end = message[start..]
                .find(&format!("</{element}>"))
                .map_or(message.len(), |end| start + end);
            message.replace_range(start + element.len() + 2..end, "***");
        }
    }
    secrets
        .iter()
        .flatten()
        .filter(|secret| !secret.is_empty())
        .fold(message, |message, secret| message.replace(secret, "***"))
}

fn unless_missing<T>(outcome: object_store::Result<T>) -> object_store::Result<Option<T>> {
    match outcome {
        Err(object_store::Error::NotFound { .. }) => Ok(None),
        other => other.map(Some),
    }
}

impl Bucket {
    pub fn connect(bucket: &str, prefix: &str) -> Result<Self> {
        let retry = RetryConfig {
            max_retries: 8,
            retry_timeout: Duration::from_secs(120),
            ..RetryConfig::default()
        };
        let mut builder = AmazonS3Builder::from_env().with_bucket_name(bucket).with_retry(retry);
        if builder
            .get_config_value(&AmazonS3ConfigKey::Endpoint)
            .is_some_and(|endpoint| endpoint.starts_with("http://"))
        {
            builder = builder.with_allow_http(true);
        }
        let client = builder
            .build()
            .map_err(|cause| Error::storage(format!("s3://{bucket}"), without_secrets(cause)))?;
        let prefix = if prefix.is_empty() { String::new() } else { format!("{prefix}/") };
        Ok(Self { client, bucket: bucket.to_owned(), prefix })
    }

    fn path(&self, key: &str) -> Result<Path> {
        Path::parse(format!("{}{key}", self.prefix))
            .map_err(|cause| Error::storage(self.name(key), cause))
    }

    /// Runs one request on `key`, and waits for it.
    fn request<T, F>(&self, key: &str, request: impl FnOnce(AmazonS3, Path) -> F) -> Result<T>
    where
        T: Send + 'static,
        F: Future<Output = object_store::Result<T>> + Send + 'static,
    {
        let fail = |cause: &dyn ToString| {
            Error::storage(self.name(key), without_secrets(cause.to_string()))
        };
        let future = request(self.client.clone(), self.path(key)?);
        let (sender, receiver) = mpsc::channel();
        RUNTIME
            .as_ref()
            .map_err(|cause| fail(cause))?
            .spawn(async move { sender.send(future.await).is_ok() });
        receiver.recv().map_err(|cause| fail(&cause))?.map_err(|cause| fail(&cause))
    }

    fn describe(&self, meta: &ObjectMeta, folder: &str) -> Object {
        let key = meta.location.as_ref().strip_prefix(&self.prefix).unwrap_or_default().to_owned();
        let bucket = self.clone();
        let whole = key.clone();
        let tag = meta.e_tag.clone();
        let fetch = move |range: std::ops::Range<u64>| {
            // A file that is replaced midway is an error, never a mix of two.
            let options = GetOptions {
                range: Some(range.into()),
                if_match: tag.clone(),
                ..GetOptions::default()
            };
            bucket.request(&whole, |client, path| async move {
                client.get_opts(&path, options).await?.bytes().await
            })
        };
        Object {
            name: self.name(&key),
            key: key.strip_prefix(folder).unwrap_or(&key).trim_start_matches('/').to_owned(),
            size: meta.size,
            version: meta.e_tag.clone().unwrap_or_else(|| meta.last_modified.to_string()),
            source: Source::Remote(Arc::new(fetch)),
        }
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

    fn version(&self, key: &str) -> Result<Option<String>> {
        Ok(self.head(key)?.map(|object| object.version))
    }
}

impl Store for Bucket {
    fn name(&self, key: &str) -> String {
        format!("s3://{}/{}{key}", self.bucket, self.prefix)
    }

    fn list(&self, folder: &str) -> Result<Vec<Object>> {
        let mut found: Vec<ObjectMeta> =
            self.request(folder, |client, path| client.list(Some(&path)).try_collect())?;
        found.sort_by(|a, b| a.location.cmp(&b.location));
        // Consoles make an empty object for each folder.
        Ok(found
            .iter()
            .filter(|meta| meta.size > 0)
            .map(|meta| self.describe(meta, folder))
            .collect())
    }

    fn children(&self) -> Result<Vec<String>> {
        let top = self.request("", |client, path| async move {
            client.list_with_delimiter(Some(&path)).await
        })?;
        let files = top.objects.iter().filter(|meta| meta.size > 0).map(|meta| &meta.location);
        Ok(files
            .chain(&top.common_prefixes)
            .filter_map(|path| path.filename().map(str::to_owned))
            .collect())
    }

    fn read(&self, key: &str) -> Result<Option<Bytes>> {
        self.request(key, |client, path| async move {
            unless_missing(async { client.get(&path).await?.bytes().await }.await)
        })
    }

    fn write(&self, key: &str, bytes: Bytes) -> Result<()> {
        self.request(
            key,
            |client, path| async move { client.put(&path, bytes.into()).await.map(drop) },
        )
    }

    fn rename(&self, from: &str, to: &str) -> Result<()> {
        let to = self.path(to)?;
        self.request(from, |client, from| async move {
            unless_missing(client.rename(&from, &to).await).map(drop)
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
