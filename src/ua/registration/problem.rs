//! Why a registration failed and what to do about it, in words for the log.

use opcua_types::StatusCode;

use crate::ua::pki::{Distrust, Summary};
use crate::ua::wire::client::Setback;

/// A peer can fail in ever new ways, and must not fill the log with them.
const MOST_REPORTED: usize = 32;
const CHECK_ADDRESS: &str = "check that register_with names a running OPC UA discovery server";
const TRUST_US: &str = "have it trust this server's certificate, which is own/cert.der in the pki folder";

#[derive(Clone, PartialEq)]
pub struct Problem {
    pub cause: String,
    pub cure: String,
}

impl Problem {
    fn new(cause: impl Into<String>, cure: impl Into<String>) -> Self {
        Self { cause: cause.into(), cure: cure.into() }
    }

    pub fn silence() -> Self {
        Self::new(
            "it does not answer in time",
            format!("{CHECK_ADDRESS}, and that no firewall is in the way"),
        )
    }

    pub fn unsent() -> Self {
        Self::new("the request cannot be made", "check this server's certificate and its advertised address")
    }

    pub fn no_secure_endpoint() -> Self {
        Self::new(
            "it has no endpoint secure enough",
            "give it one with Basic256Sha256 or an Aes policy, and SignAndEncrypt or Sign",
        )
    }

    pub fn distrust(certificate: Option<&Summary>, why: Distrust) -> Self {
        let name = certificate.map(|summary| format!(" \"{}\"", summary.subject)).unwrap_or_default();
        Self::new(
            format!("its certificate{name} is checked as a client's is, and {}", why.cause.en),
            why.cure.en,
        )
    }

    pub fn fetching(setback: Setback) -> Self {
        Self::of(setback, "the request for its endpoints", CHECK_ADDRESS)
    }

    /// A server need not say that it distrusts a certificate, and some only hang up.
    pub fn opening(setback: Setback) -> Self {
        Self::of(setback, "a secure channel", TRUST_US)
    }

    pub fn registering(setback: Setback) -> Self {
        let cure = match setback {
            Setback::Fault(status) | Setback::Ended(status)
                if status == StatusCode::BadServiceUnsupported =>
            {
                CHECK_ADDRESS.to_owned()
            }
            _ => format!("look in its log for the reason, and {TRUST_US}"),
        };
        Self::of(setback, "the registration", &cure)
    }

    /// `cure` is for a refusal of `what`.
    fn of(setback: Setback, what: &str, cure: &str) -> Self {
        match setback {
            Setback::Unreachable(error) => Self::new(format!("it cannot be reached: {error}"), CHECK_ADDRESS),
            Setback::HungUp => Self::new(format!("it hung up on {what}"), cure),
            Setback::Ended(status) | Setback::Fault(status) => {
                Self::new(format!("it refused {what} with {status}"), cure)
            }
            Setback::Broken(status) => Self::new(
                format!("it broke the protocol in its answer to {what} ({status})"),
                format!("{CHECK_ADDRESS}, and that nothing on the way alters its data"),
            ),
            Setback::Unsent => Self::unsent(),
        }
    }
}

/// The problems that have been logged since the last success.
#[derive(Default)]
pub struct Reported(Vec<Problem>);

impl Reported {
    pub fn is_news(&mut self, problem: &Problem) -> bool {
        let is_news = self.0.len() < MOST_REPORTED && !self.0.contains(problem);
        if is_news {
            self.0.push(problem.clone());
        }
        is_news
    }
}
