//! Where S3 is and who we are, from AWS's variables and its shared files.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use aws_config::profile::{ProfileFileCredentialsProvider, ProfileSet};
use aws_config::provider_config::ProviderConfig;
use aws_config::{BehaviorVersion, Region};
use aws_credential_types::Credentials;
use aws_credential_types::provider::ProvideCredentials;
use aws_runtime::env_config::EnvConfigValue;
use aws_runtime::env_config::file::EnvConfigFiles;
use aws_types::os_shim_internal::{Env, Fs};
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey as Key, AwsCredential};
use object_store::{ClientConfigKey, CredentialProvider};

use super::secrets;

/// Any of these in a profile says where its credentials come from.
const CREDENTIAL_KEYS: [&str; 5] =
    ["aws_access_key_id", "credential_process", "role_arn", "sso_session", "sso_start_url"];
/// Longer than a request is retried, so that its signature stays good.
const RENEW_BEFORE: Duration = Duration::from_secs(300);

/// A profile's credentials: its keys, its process, its role or its single sign-on.
struct Profile {
    name: String,
    provider: ProfileFileCredentialsProvider,
    latest: tokio::sync::Mutex<Option<(Credentials, SystemTime)>>,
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
    if CREDENTIAL_KEYS.iter().all(|key| profiles.get(key).is_none()) {
        return Ok(builder);
    }
    let region = builder.get_config_value(&Key::Region).unwrap_or("us-east-1".to_owned());
    let config = ProviderConfig::without_region()
        .with_region(Some(Region::new(region)))
        .with_behavior_version(Some(BehaviorVersion::latest()));
    let provider = ProfileFileCredentialsProvider::builder().configure(&config).build();
    Ok(builder.with_credentials(Arc::new(Profile { name, provider, latest: Default::default() })))
}

impl std::fmt::Debug for Profile {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "profile `{}`", self.name)
    }
}

impl Profile {
    async fn fetch(&self) -> object_store::Result<Credentials> {
        let credentials = self.provider.provide_credentials().await.map_err(|error| {
            let first: &dyn std::error::Error = &error;
            let causes = std::iter::successors(Some(first), |cause| cause.source());
            let cause = causes.last().unwrap_or(first);
            let advice = "check it with `aws sts get-caller-identity`, or run `aws sso login`";
            let source = format!("{self:?} gives no credentials ({cause}); {advice}").into();
            object_store::Error::Generic { store: "S3", source }
        })?;
        let keys = [credentials.access_key_id(), credentials.secret_access_key()];
        keys.into_iter().chain(credentials.session_token()).for_each(secrets::remember);
        Ok(credentials)
    }
}

#[async_trait]
impl CredentialProvider for Profile {
    type Credential = AwsCredential;

    async fn get_credential(&self) -> object_store::Result<Arc<AwsCredential>> {
        let mut latest = self.latest.lock().await;
        let now = SystemTime::now();
        let credentials = match &*latest {
            Some((credentials, due)) if now < *due => credentials.clone(),
            _ => {
                let credentials = self.fetch().await?;
                let expiry = credentials.expiry().unwrap_or(now + 12 * RENEW_BEFORE);
                // Short-lived ones are not asked for again with every request.
                let half_life = now + expiry.duration_since(now).unwrap_or_default() / 2;
                *latest = Some((credentials.clone(), half_life.max(expiry - RENEW_BEFORE)));
                credentials
            }
        };
        Ok(Arc::new(AwsCredential {
            key_id: credentials.access_key_id().to_owned(),
            secret_key: credentials.secret_access_key().to_owned(),
            token: credentials.session_token().map(str::to_owned),
        }))
    }
}
