//! Who may connect, and in which role.

use async_trait::async_trait;
use opcua::server::ServerEndpoint;
use opcua::server::authenticator::{AuthManager, UserToken};
use opcua::types::{Error, StatusCode, UserTokenPolicy};

use crate::config::Config;
use crate::model::{Language, Role};

/// What a request is answered according to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Caller {
    pub language: Language,
    role: Option<Role>,
}

impl Caller {
    pub fn may(self, role: Role) -> bool {
        self.role >= Some(role)
    }
}

pub struct Access {
    anonymous: Option<Role>,
    language: Language,
}

impl Access {
    pub fn new(config: &Config) -> Self {
        Self { anonymous: config.security.anonymous, language: config.server.language }
    }

    /// For answers that do not depend on who asks.
    pub fn nobody(&self) -> Caller {
        Caller { language: self.language, role: None }
    }

    pub fn caller(&self, _token: &UserToken) -> Caller {
        Caller { language: self.language, role: self.anonymous }
    }
}

#[async_trait]
impl AuthManager for Access {
    async fn authenticate_anonymous_token(&self, _endpoint: &ServerEndpoint) -> Result<(), Error> {
        let refusal = || Error::new(StatusCode::BadIdentityTokenRejected, "anonymous access is off");
        self.anonymous.map(drop).ok_or_else(refusal)
    }

    fn user_token_policies(&self, _endpoint: &ServerEndpoint) -> Vec<UserTokenPolicy> {
        self.anonymous.map(|_| UserTokenPolicy::anonymous()).into_iter().collect()
    }
}
