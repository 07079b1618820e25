//! The Discovery service set (Part 4, 5.5), which needs no session.

use opcua_types::{ObjectId, profiles};

use super::Services;
use crate::ua::wire::{Response, decodable};

decodable! {
    /// The request of FindServers, and that of GetEndpoints.
    pub struct Query {
        endpoint_url: String,
        _locales: Vec<String>,
        /// The servers' URIs, or the transport profiles'. An empty list asks for all.
        wanted: Vec<String>,
    }
}

impl Query {
    fn wants(&self, uri: &str) -> bool {
        self.wanted.is_empty() || self.wanted.iter().any(|wanted| wanted == uri)
    }
}

pub fn find_servers(services: &Services, query: &Query) -> Response {
    let own = &services.endpoints;
    let found = query.wants(&own.application_uri).then(|| own.application(&query.endpoint_url));
    let mut response = Response::new(ObjectId::FindServersResponse_Encoding_DefaultBinary);
    response.list(found.as_slice());
    response
}

pub fn get_endpoints(services: &Services, query: &Query) -> Response {
    let mut found = services.endpoints.list(&query.endpoint_url, &services.credentials, &services.access);
    found.retain(|_| query.wants(profiles::TRANSPORT_PROFILE_URI_BINARY));
    let mut response = Response::new(ObjectId::GetEndpointsResponse_Encoding_DefaultBinary);
    response.list(&found);
    response
}
