//! The endpoint, the region and the credentials, from AWS's environment variables and shared files.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use aws_config::default_provider::credentials::DefaultCredentialsChain;
use aws_config::profile::ProfileSet;
use aws_config::provider_config::ProviderConfig;
use aws_config::{BehaviorVersion, Region};
use aws_credential_types::provider::ProvideCredentials;
use aws_runtime::env_config::EnvConfigValue;
use aws_runtime::env_config::file::EnvConfigFiles;
use aws_smithy_runtime::expiring_cache::ExpiringCache;
use aws_types::os_shim_internal::{Env, Fs};
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey as Key, AwsCredential};
use object_store::{ClientConfigKey, CredentialProvider};

use super::secrets;

/// Credentials are renewed this long before they expire, so that a retried request stays valid.
const RENEW_BEFORE: Duration = Duration::from_secs(240);
/// Credentials without an expiry are read again after this long.
const DEFAULT_LIFETIME: Duration = Duration::from_secs(3600);

/// AWS's default credential chain, as the S3 client takes it.
struct Chain {
    chain: DefaultCredentialsChain,
    cache: ExpiringCache<Arc<AwsCredential>, object_store::Error>,
}

/// Variables win over the profile, and the profile over the machine's role.
pub async fn builder() -> Result<AmazonS3Builder, String> {
    let mut builder = AmazonS3Builder::from_env();
    let is_set = |builder: &AmazonS3Builder, key| builder.get_config_value(&key).is_some();
    let has_keys = is_set(&builder, Key::AccessKeyId) || is_set(&builder, Key::SecretAccessKey);
    let env = Env::real();
    let profiles = match aws_config::profile::load(
        &Fs::real(),
        &env,
        &EnvConfigFiles::default(),
        None,
    )
    .await
    {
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
        .or_else(|| Some(in_profile.load(&env, Some(&profiles))?.0.into_owned()));
    if let Some(endpoint) = endpoint {
        if endpoint.starts_with("http://") {
            builder = builder.with_allow_http(true);
        }
        builder = builder.with_endpoint(endpoint);
    }
    // A large file may take long; only silence is a failure.
    for (key, value) in [(ClientConfigKey::Timeout, "1h"), (ClientConfigKey::ReadTimeout, "30s")] {
        if std::env::var_os(format!("AWS_{}", key.as_ref().to_uppercase())).is_none() {
            builder = builder.with_config(Key::Client(key), value);
        }
    }
    if has_keys {
        return Ok(builder);
    }

    let name = profiles.selected_profile().to_owned();
    if name != "default" && profiles.get_profile(&name).is_none() {
        return Err(format!(
            "AWS_PROFILE is `{name}`, but AWS's shared files have no such profile"
        ));
    }
    let region = builder.get_config_value(&Key::Region).unwrap_or("us-east-1".to_owned());
    let config =
        ProviderConfig::without_region().with_behavior_version(Some(BehaviorVersion::latest()));
    let chain = DefaultCredentialsChain::builder().configure(config).region(Region::new(region));
    let chain = Chain { chain: chain.build().await, cache: ExpiringCache::new(RENEW_BEFORE) };
    Ok(builder.with_credentials(Arc::new(chain)))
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
