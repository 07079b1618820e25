//! Who may connect, and in which role.

mod throttle;

use std::sync::Arc;
use std::time::Duration;

use argon2::{Argon2, PasswordHash, PasswordVerifier};
use async_trait::async_trait;
use opcua::crypto::{Thumbprint, X509};
use opcua::server::ServerEndpoint;
use opcua::server::authenticator::{AuthManager, Password, UserToken, user_pass_security_policy_id};
use opcua::types::{Error, StatusCode, UserTokenPolicy, UserTokenType};
use parking_lot::RwLock;
use tokio::sync::Semaphore;

use super::pki::Summary;
use crate::config::{Config, UserConfig};
use crate::model::{Language, Role, UtcTime};

/// Keeps a user's token apart from the library's token for anonymous clients.
const TOKEN_PREFIX: &str = "user:";
/// About what checking a password takes, so that an unknown name does not stand out.
const USUAL_CHECK: Duration = Duration::from_millis(30);
/// Names are cut to this many characters before they are logged or remembered.
const LONGEST_NAME: usize = 80;

/// What a request is answered according to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Caller {
    pub language: Language,
    /// None for a user who has been removed since logging in.
    pub role: Option<Role>,
}

impl Caller {
    pub fn may(self, role: Role) -> bool {
        self.role >= Some(role)
    }
}

struct Rules {
    anonymous: Option<Role>,
    language: Language,
    users: Vec<UserConfig>,
}

impl Rules {
    fn of(config: &Config) -> Self {
        Self {
            anonymous: config.security.anonymous,
            language: config.server.language,
            users: config.users.clone(),
        }
    }
}

pub struct Access {
    rules: RwLock<Rules>,
    throttle: throttle::Throttle,
    /// One password is checked at a time, which leaves the other cores to the polls.
    hashing: Arc<Semaphore>,
}

pub fn user_name(token: &UserToken) -> &str {
    token.0.strip_prefix(TOKEN_PREFIX).unwrap_or("anonymous")
}

impl Access {
    pub fn new(config: &Config) -> Self {
        Self {
            rules: RwLock::new(Rules::of(config)),
            throttle: Default::default(),
            hashing: Arc::new(Semaphore::new(1)),
        }
    }

    /// Open sessions get their users' new roles at once.
    pub fn apply(&self, config: &Config) {
        *self.rules.write() = Rules::of(config);
    }

    /// For answers that do not depend on who asks.
    pub fn nobody(&self) -> Caller {
        Caller { language: self.rules.read().language, role: None }
    }

    pub fn caller(&self, token: &UserToken) -> Caller {
        let rules = self.rules.read();
        let Some(name) = token.0.strip_prefix(TOKEN_PREFIX) else {
            return Caller { language: rules.language, role: rules.anonymous };
        };
        let user = rules.users.iter().find(|user| user.name == name);
        Caller {
            language: user.and_then(|user| user.language).unwrap_or(rules.language),
            role: user.map(|user| user.role),
        }
    }

    async fn check_password(&self, name: &str, password: &Password) -> bool {
        let hash = self
            .rules
            .read()
            .users
            .iter()
            .find(|user| user.name == name)
            .and_then(|user| user.password_hash.clone());
        let Some(hash) = hash else {
            tokio::time::sleep(USUAL_CHECK).await;
            return false;
        };
        let (permit, password) = (self.hashing.clone().acquire_owned().await, password.clone());
        let check = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            PasswordHash::new(&hash)
                .is_ok_and(|hash| Argon2::default().verify_password(password.get().as_bytes(), &hash).is_ok())
        });
        check.await.unwrap_or(false)
    }
}

fn admit(name: &str) -> UserToken {
    log::info!("user {name:?} logged in");
    UserToken(format!("{TOKEN_PREFIX}{name}"))
}

fn refuse(why: String) -> Error {
    log::warn!("log-in refused: {why}");
    Error::new(StatusCode::BadUserAccessDenied, why)
}

#[async_trait]
impl AuthManager for Access {
    async fn authenticate_anonymous_token(&self, _endpoint: &ServerEndpoint) -> Result<(), Error> {
        let refusal = || Error::new(StatusCode::BadIdentityTokenRejected, "anonymous access is off");
        self.rules.read().anonymous.map(drop).ok_or_else(refusal)
    }

    async fn authenticate_username_identity_token(
        &self,
        _endpoint: &ServerEndpoint,
        name: &str,
        password: &Password,
    ) -> Result<UserToken, Error> {
        let name: String = name.chars().take(LONGEST_NAME).collect();
        match self.throttle.attempt(&name, self.check_password(&name, password)).await {
            Some(true) => Ok(admit(&name)),
            // An unknown name may be a password typed into the wrong field.
            Some(false) if self.rules.read().users.iter().all(|user| user.name != name) => {
                Err(refuse("unknown user".into()))
            }
            Some(false) => Err(refuse(format!("wrong password for user {name:?}"))),
            None => Err(Error::new(StatusCode::BadUserAccessDenied, "too many log-ins are waiting")),
        }
    }

    async fn authenticate_x509_identity_token(
        &self,
        _endpoint: &ServerEndpoint,
        thumbprint: &Thumbprint,
    ) -> Result<UserToken, Error> {
        let (rules, thumbprint, now) = (self.rules.read(), thumbprint.as_hex_string(), UtcTime::now());
        let certified =
            |user: &UserConfig| Some(Summary::of(&X509::from_der(user.certificate.as_ref()?).ok()?));
        let found = rules.users.iter().find_map(|user| {
            Some((user, certified(user).filter(|summary| summary.thumbprint == thumbprint)?))
        });
        match found {
            Some((user, summary)) if summary.is_valid(now) => Ok(admit(&user.name)),
            Some((user, summary)) => {
                Err(refuse(format!("the certificate of user {:?} {}", user.name, summary.validity(now))))
            }
            None => Err(refuse(format!("no user has the certificate {thumbprint}"))),
        }
    }

    fn user_token_policies(&self, endpoint: &ServerEndpoint) -> Vec<UserTokenPolicy> {
        let rules = self.rules.read();
        // Naming a policy makes clients encrypt the password even where the channel is not encrypted.
        let policy = |policy_id, token_type| UserTokenPolicy {
            policy_id,
            token_type,
            security_policy_uri: endpoint.password_security_policy().to_uri().into(),
            ..UserTokenPolicy::default()
        };
        let certificates = rules.users.iter().any(|user| user.certificate.is_some());
        let anonymous = rules.anonymous.map(|_| UserTokenPolicy::anonymous());
        let password = policy(user_pass_security_policy_id(endpoint), UserTokenType::UserName);
        anonymous
            .into_iter()
            .chain([password])
            .chain(certificates.then(|| policy("x509".into(), UserTokenType::Certificate)))
            .collect()
    }
}
