//! The HTTP layer under the S3 client. It reports outages to the retry policy, and repairs listings.

use std::sync::{Arc, OnceLock};

use async_trait::async_trait;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpRequest, HttpResponse, HttpService, ReqwestConnector,
};
use object_store::{Certificate, ClientOptions};

use super::odd_keys;
use super::retry::Retries;

/// Clones share one connection pool.
#[derive(Clone, Debug)]
pub struct Connector {
    retries: Arc<Retries>,
    authorities: Vec<Certificate>,
    client: Arc<OnceLock<HttpClient>>,
}

#[derive(Debug)]
struct Service {
    retries: Arc<Retries>,
    client: HttpClient,
}

impl Connector {
    pub fn new(retries: Arc<Retries>, authorities: Vec<Certificate>) -> Self {
        Self { retries, authorities, client: Arc::default() }
    }
}

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let authorities = self.authorities.iter().cloned();
        let options = authorities.fold(options.clone(), ClientOptions::with_root_certificate);
        let connect = || ReqwestConnector::default().connect(&options);
        let client = self.client.get().cloned().map_or_else(connect, Ok)?;
        let client = self.client.get_or_init(|| client).clone();
        Ok(HttpClient::new(Service { retries: self.retries.clone(), client }))
    }
}

#[async_trait]
impl HttpService for Service {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let uri = request.uri().clone();
        let response = self.client.execute(request).await;
        let status = response.as_ref().map(|response| response.status().as_u16());
        let is_served = !matches!(status, Err(_) | Ok(408 | 429 | 500..));
        self.retries.record(uri.host().unwrap_or_default(), is_served);
        if !uri.query().is_some_and(|query| query.contains("list-type=")) {
            return response;
        }
        let (head, body) = response?.into_parts();
        let listing = odd_keys::with_placeholders(&String::from_utf8_lossy(&body.bytes().await?));
        Ok(HttpResponse::from_parts(head, listing.into()))
    }
}
