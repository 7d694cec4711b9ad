//! The endpoint, the region and the credentials, from AWS's environment variables and shared files.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use aws_config::default_provider::credentials::DefaultCredentialsChain;
use aws_config::meta::credentials::CredentialsProviderChain;
use aws_config::profile::{ProfileFileCredentialsProvider, ProfileSet};
use aws_config::provider_config::ProviderConfig;
use aws_config::{BehaviorVersion, Region};
use aws_credential_types::provider::ProvideCredentials;
use aws_runtime::env_config::EnvConfigValue;
use aws_runtime::env_config::file::EnvConfigFiles;
use aws_smithy_runtime::expiring_cache::ExpiringCache;
use aws_types::os_shim_internal::{Env, Fs};
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey as Key, AwsCredential};
use object_store::{Certificate, ClientConfigKey, CredentialProvider};

use super::secrets;

/// The variable that gives buckets profiles of their own.
const PROFILES: &str = "LEADLAG_S3_PROFILES";
/// Credentials are renewed this long before they expire, so that a retried request stays valid.
const RENEW_BEFORE: Duration = Duration::from_secs(240);
/// Credentials without an expiry are read again after this long.
const DEFAULT_LIFETIME: Duration = Duration::from_secs(3600);

/// A chain of AWS's credential providers, as the S3 client takes it.
struct Chain {
    chain: CredentialsProviderChain,
    cache: ExpiringCache<Arc<AwsCredential>, object_store::Error>,
}

/// The profile that `LEADLAG_S3_PROFILES` gives a bucket, as in `flatfiles=vendor,archive=europe`.
fn own_profile(bucket: &str) -> Result<Option<String>, String> {
    let list = std::env::var(PROFILES).unwrap_or_default();
    let mut found = None;
    for entry in list.split(',').filter(|entry| !entry.trim().is_empty()) {
        let (name, profile) = entry.split_once('=').ok_or_else(|| {
            format!("{PROFILES} must list BUCKET=PROFILE, with commas between the entries")
        })?;
        if name.trim().trim_start_matches("s3://").trim_end_matches('/') == bucket {
            found = Some(profile.trim().to_owned());
        }
    }
    Ok(found)
}

/// The settings of one bucket.
pub struct Settings {
    pub builder: AmazonS3Builder,
    /// The certificates of a private authority, which are trusted beside the system's.
    pub authorities: Vec<Certificate>,
}

/// Variables win over the profile, and the profile over the machine's role. A bucket with a profile
/// of its own ignores the variables, which describe another server.
pub async fn settings(bucket: &str) -> Result<Settings, String> {
    let own_profile = own_profile(bucket)?;
    let is_own = own_profile.is_some();
    let mut builder = if is_own { AmazonS3Builder::new() } else { AmazonS3Builder::from_env() };
    let is_set = |builder: &AmazonS3Builder, key| builder.get_config_value(&key).is_some();
    let has_keys = is_set(&builder, Key::AccessKeyId) || is_set(&builder, Key::SecretAccessKey);
    let (env, files) = (Env::real(), EnvConfigFiles::default());
    let loaded =
        aws_config::profile::load(&Fs::real(), &env, &files, own_profile.map(Cow::Owned)).await;
    let profiles = match loaded {
        Ok(profiles) => profiles,
        Err(_) if has_keys => ProfileSet::default(),
        Err(cause) => return Err(format!("AWS's shared files cannot be read: {cause}")),
    };
    if let Some(region) = profiles.get("region").filter(|_| !is_set(&builder, Key::Region)) {
        builder = builder.with_region(region);
    }
    let in_profile = EnvConfigValue::new().profile("endpoint_url").service_id("S3");
    let endpoint = builder
        .get_config_value(&Key::S3Endpoint)
        .or(builder.get_config_value(&Key::Endpoint))
        .or_else(|| Some(in_profile.load(&Env::from_slice(&[]), Some(&profiles))?.0.into_owned()));
    if let Some(endpoint) = &endpoint {
        if endpoint.starts_with("http://") {
            builder = builder.with_allow_http(true);
        }
        builder = builder.with_endpoint(endpoint);
    }
    // A large file may take long; only silence is a failure.
    for (key, value) in [(ClientConfigKey::Timeout, "1h"), (ClientConfigKey::ReadTimeout, "30s")] {
        let given = std::env::var(format!("AWS_{}", key.as_ref().to_uppercase()));
        builder = builder.with_config(Key::Client(key), given.as_deref().unwrap_or(value));
    }
    if !has_keys {
        let region = builder.get_config_value(&Key::Region).unwrap_or("us-east-1".to_owned());
        let chain = credentials(&profiles, Region::new(region), is_own, endpoint.is_some()).await?;
        let cache = ExpiringCache::new(RENEW_BEFORE);
        builder = builder.with_credentials(Arc::new(Chain { chain, cache }));
    }
    Ok(Settings { builder, authorities: authorities(&profiles, is_own)? })
}

async fn credentials(
    profiles: &ProfileSet,
    region: Region,
    is_own: bool,
    has_endpoint: bool,
) -> Result<CredentialsProviderChain, String> {
    let name = profiles.selected_profile();
    if (is_own || name != "default") && profiles.get_profile(name).is_none() {
        let variable = if is_own { PROFILES } else { "AWS_PROFILE" };
        return Err(format!(
            "{variable} names `{name}`, but AWS's shared files have no such profile"
        ));
    }
    if profiles.get("login_session").is_some() && profiles.get("aws_access_key_id").is_none() {
        return Err(format!(
            "the profile `{name}` uses `aws login`, whose sessions leadlag cannot read; use another profile with \
            `credential_process = aws configure export-credentials --profile {name} --format process`"
        ));
    }
    let config = ProviderConfig::without_region()
        .with_region(Some(region.clone()))
        .with_behavior_version(Some(BehaviorVersion::latest()));
    let usual = DefaultCredentialsChain::builder().configure(config.clone()).region(region);
    if !is_own {
        return Ok(CredentialsProviderChain::first_try("Default", usual.build().await));
    }
    let own = ProfileFileCredentialsProvider::builder().configure(&config).profile_name(name);
    let chain = CredentialsProviderChain::first_try("Profile", own.build());
    // A profile may give only another region of AWS. Another server never gets the usual credentials.
    Ok(if has_endpoint { chain } else { chain.or_else("Default", usual.build().await) })
}

fn authorities(profiles: &ProfileSet, is_own: bool) -> Result<Vec<Certificate>, String> {
    let in_variable = std::env::var("AWS_CA_BUNDLE").ok().filter(|path| !path.is_empty());
    let in_profile = profiles.get("ca_bundle").map(str::to_owned);
    let Some(path) = (if is_own { in_profile.or(in_variable) } else { in_variable.or(in_profile) })
    else {
        return Ok(Vec::new());
    };
    let unreadable = |cause: &dyn std::fmt::Display| format!("the CA bundle {path}: {cause}");
    let bundle = std::fs::read(&path).map_err(|cause| unreadable(&cause))?;
    Certificate::from_pem_bundle(&bundle).map_err(|cause| unreadable(&cause))
}

/// The cache holds secrets, so nothing is shown.
impl std::fmt::Debug for Chain {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("Chain")
    }
}

impl Chain {
    async fn load(&self) -> object_store::Result<(Arc<AwsCredential>, SystemTime)> {
        let credentials = self.chain.provide_credentials().await.map_err(|error| {
            let first: &dyn std::error::Error = &error;
            let causes = std::iter::successors(Some(first), |cause| cause.source());
            let source = format!(
                "there are no credentials ({}); set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, \
                check the profile with `aws sts get-caller-identity`, or run `aws sso login`",
                causes.last().unwrap_or(first)
            );
            object_store::Error::Generic { store: "S3", source: source.into() }
        })?;
        let keys = [credentials.access_key_id(), credentials.secret_access_key()];
        keys.into_iter().chain(credentials.session_token()).for_each(secrets::remember);
        let credential = AwsCredential {
            key_id: credentials.access_key_id().to_owned(),
            secret_key: credentials.secret_access_key().to_owned(),
            token: credentials.session_token().map(str::to_owned),
        };
        let expiry = credentials.expiry().unwrap_or(SystemTime::now() + DEFAULT_LIFETIME);
        Ok((Arc::new(credential), expiry))
    }
}

#[async_trait]
impl CredentialProvider for Chain {
    type Credential = AwsCredential;

    async fn get_credential(&self) -> object_store::Result<Arc<AwsCredential>> {
        self.cache.yield_or_clear_if_expired(SystemTime::now()).await;
        self.cache.get_or_load(|| self.load()).await
    }
}
