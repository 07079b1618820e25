//! A CA's list of the certificates that it has revoked.

use std::collections::HashMap;

use x509_cert::Version;
use x509_cert::crl::TbsCertList;
use x509_cert::der::asn1::AnyRef;
use x509_cert::der::oid::db::rfc5280 as oid;
use x509_cert::der::{self, Decode, Encode, Tag};
use x509_cert::ext::pkix::name::DistributionPointName;
use x509_cert::ext::pkix::{CrlDistributionPoints, CrlNumber, IssuingDistributionPoint};
use x509_cert::name::Name;

use super::certificate::{Certificate, display_name, issuer_key_id, time};
use super::signed::Signed;
use crate::model::UtcTime;

pub struct RevocationList {
    pub der: Vec<u8>,
    pub signed: Signed,
    pub issued: UtcTime,
    /// When the CA promises the next one.
    pub due: Option<UtcTime>,
    /// False for one that gives only recent changes, or only some kinds of certificate or reason.
    pub is_complete: bool,
    issuer: Name,
    issuer_key_id: Option<Vec<u8>>,
    /// Big-endian, without leading zeros.
    number: Option<Vec<u8>>,
    /// Set by a CA that may share its certificates out among several lists.
    point: Option<DistributionPointName>,
    /// The time of revocation, by serial number.
    revoked: HashMap<Vec<u8>, UtcTime>,
}

impl RevocationList {
    pub fn parse(der: &[u8]) -> der::Result<Self> {
        let signed = Signed::parse(der)?;
        let fields = TbsCertList::from_der(&signed.body).or_else(|_| parse_version_1(&signed.body))?;
        let (mut number, mut point, mut is_complete) = (None, None, true);
        for extension in fields.crl_extensions.iter().flatten() {
            let value = extension.extn_value.as_bytes();
            match extension.extn_id {
                oid::ID_CE_CRL_NUMBER => number = Some(CrlNumber::from_der(value)?.0.as_bytes().to_vec()),
                oid::ID_CE_DELTA_CRL_INDICATOR => is_complete = false,
                oid::ID_CE_ISSUING_DISTRIBUTION_POINT => {
                    let scope = IssuingDistributionPoint::from_der(value)?;
                    is_complete &= !is_narrowed(&scope);
                    point = scope.distribution_point;
                }
                oid::ID_CE_AUTHORITY_KEY_IDENTIFIER => {}
                _ => is_complete &= !extension.critical,
            }
        }
        let entries = fields.revoked_certificates.iter().flatten();
        let revoked =
            entries.map(|entry| (entry.serial_number.as_bytes().to_vec(), time(entry.revocation_date)));
        Ok(Self {
            der: der.to_vec(),
            signed,
            issued: time(fields.this_update),
            due: fields.next_update.map(time),
            is_complete,
            issuer_key_id: issuer_key_id(&fields.crl_extensions).map(<[u8]>::to_vec),
            number,
            point,
            revoked: revoked.collect(),
            issuer: fields.issuer,
        })
    }

    pub fn issuer_name(&self) -> String {
        display_name(&self.issuer)
    }

    /// By name only; the signature is not checked.
    pub fn names_as_issuer(&self, authority: &Certificate) -> bool {
        authority.answers_to(&self.issuer, self.issuer_key_id.as_deref())
    }

    fn has_issuer(&self, name: &Name, key_id: Option<&[u8]>) -> bool {
        self.issuer == *name
            && self.issuer_key_id.as_deref().zip(key_id).is_none_or(|(own, other)| own == other)
    }

    pub fn revoked_at(&self, certificate: &Certificate) -> Option<UtcTime> {
        let at = self.revoked.get(certificate.fields.serial_number.as_bytes())?;
        self.has_issuer(&certificate.fields.issuer, certificate.issuer_key_id()).then_some(*at)
    }

    /// Whether its CA would name `certificate` in this list, had it revoked it.
    pub fn covers(&self, certificate: &Certificate) -> bool {
        let (Some(own), Ok(Some((_, points)))) =
            (&self.point, certificate.fields.get::<CrlDistributionPoints>())
        else {
            return self.is_complete;
        };
        let mut theirs = points.0.iter().filter_map(|point| point.distribution_point.as_ref());
        self.is_complete && theirs.any(|point| is_same_point(own, point))
    }

    pub fn is_outdated(&self, now: UtcTime) -> bool {
        self.due.is_some_and(|due| now > due)
    }

    /// Whether one of the two takes the other's place.
    pub fn is_edition_of(&self, other: &Self) -> bool {
        self.has_issuer(&other.issuer, other.issuer_key_id.as_deref()) && self.point == other.point
    }

    pub fn is_newer_than(&self, other: &Self) -> bool {
        match (&self.number, &other.number) {
            (Some(own), Some(other)) if own != other => (own.len(), own) > (other.len(), other),
            _ => self.issued > other.issued,
        }
    }

    /// Such as "CN=Plant CA, 2 revoked, issued on 2031-11-19, next due on 2031-12-19".
    pub fn describe(&self, now: UtcTime) -> String {
        let day = |time: UtcTime| time.timestamp().strftime("%Y-%m-%d");
        let next = match self.due {
            Some(due) if now > due => format!("outdated since {}", day(due)),
            Some(due) => format!("next due on {}", day(due)),
            None => "never outdated".into(),
        };
        format!(
            "{}, {} revoked, issued on {}, {next}",
            self.issuer_name(),
            self.revoked.len(),
            day(self.issued)
        )
    }
}

/// OpenSSL still writes these. They leave the version out, and the parser insists on one.
fn parse_version_1(body: &[u8]) -> der::Result<TbsCertList> {
    let fields = [&Version::V1.to_der()?, AnyRef::from_der(body)?.value()].concat();
    AnyRef::new(Tag::Sequence, &fields)?.decode_as()
}

fn is_narrowed(scope: &IssuingDistributionPoint) -> bool {
    scope.only_contains_user_certs
        || scope.only_contains_ca_certs
        || scope.only_contains_attribute_certs
        || scope.only_some_reasons.is_some()
        || scope.indirect_crl
}

fn is_same_point(one: &DistributionPointName, other: &DistributionPointName) -> bool {
    match (one, other) {
        (DistributionPointName::FullName(one), DistributionPointName::FullName(other)) => {
            one.iter().any(|name| other.contains(name))
        }
        _ => one == other,
    }
}
