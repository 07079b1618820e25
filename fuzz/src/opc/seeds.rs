//! Valid inputs for the targets to start from, made with the library's encoders.

use std::path::PathBuf;

use opcua_types::{
    Array, ByteString, DataValue, ExtensionObject, FilterOperator, Guid, LocalizedText, NodeId,
    OpenSecureChannelRequest, Range, ReadRequest, SecurityTokenRequestType, UAString, Variant,
    VariantScalarTypeId,
};

use super::decoding::{CHAIN, FILTER, HEADER, RANGE, VARIANT, WRITTEN_VALUE};
use super::echo::CHANNEL;
use super::keys::{CLIENT, SERVER};
use super::library::{encode, message};
use super::sealing::{Suite, hello};
use super::services::{
    ACTIVATE, BY_CERTIFICATE, BY_PASSWORD, CHANGE, CREATE, HANG_UP, NOT_AWAITED, ON_CHANNEL, SEPARATOR, WAIT,
};
use super::{requests, subscribing};
use crate::ua::wire::POLICIES;

/// Writes them into the folder that `SEEDS` names, if it names one.
pub fn write(seeds: fn() -> Vec<Vec<u8>>) {
    let Some(folder) = std::env::var_os("SEEDS").map(PathBuf::from) else { return };
    for (index, seed) in seeds().iter().enumerate() {
        std::fs::write(folder.join(format!("seed{index}")), seed).unwrap();
    }
}

pub fn frames() -> Vec<Vec<u8>> {
    let open = |suite: Suite, sequence, request_type| {
        let request =
            OpenSecureChannelRequest { request_type, security_mode: suite.mode, ..Default::default() };
        suite.seal_open(CHANNEL, sequence, &request, |_| {})
    };
    let chunk = |tag, token, sequence| Suite::NONE.lay_out(tag, [CHANNEL, token, sequence, 9], &[200, 3, 1]);
    let talk = [
        open(Suite::NONE, 1, SecurityTokenRequestType::Issue),
        chunk(b"MSGC", 1, 2),
        chunk(b"MSGF", 1, 3),
        open(Suite::NONE, 4, SecurityTokenRequestType::Renew),
        chunk(b"MSGA", 2, 5),
        (6..20).flat_map(|sequence| chunk(b"MSGF", 2, sequence)).collect(),
        chunk(b"CLOF", 2, 20),
    ];
    let secured = open(Suite { policy: POLICIES[1], ..Suite::NONE }, 1, SecurityTokenRequestType::Issue);
    let mut seeds = vec![[vec![0; 3], hello([8192, 8192, 0, 0]), secured].concat()];
    for (habits, sizes) in
        [(0, [8192, 8192, 0, 0]), (5, [65_536, 65_536, 0, 0]), (24, [9000, 9000, 90_000, 9])]
    {
        let start = [vec![habits, habits, 5], hello(sizes)].concat();
        seeds.extend([1, 3, 6, 7].map(|count| [start.clone(), talk[..count].concat()].concat()));
    }
    seeds
}

/// Small bytes make sound steps.
pub fn channel() -> Vec<Vec<u8>> {
    let mut random = fastrand::Rng::with_seed(1);
    let seed = |suite| [vec![suite], (0..200).map(|_| random.u8(..7)).collect()].concat();
    [0, 0, 0, 0, 250, 251, 252, 253, 254, 255].map(seed).into()
}

pub fn decoding() -> Vec<Vec<u8>> {
    use FilterOperator::*;
    let numbers = (0..6).map(Variant::Int32).collect::<Vec<_>>();
    let table = Array::new_multi(VariantScalarTypeId::Int32, numbers, vec![2u32, 3]).unwrap();
    let values: [Variant; 9] = [
        1.5.into(),
        "тепло".into(),
        ByteString::from(vec![1, 2, 3]).into(),
        Guid::null().into(),
        NodeId::new(2, "heat1").into(),
        LocalizedText::new("en", "text").into(),
        ExtensionObject::new(Range { low: 0.0, high: 1.0 }).into(),
        vec!["one".to_owned(), "two".to_owned()].into(),
        Variant::Array(Box::new(table)),
    ];
    let chain = [CLIENT.chain.leaf(), SERVER.chain.leaf()];
    let mut seeds =
        vec![(HEADER, message(&ReadRequest::default())), (CHAIN, chain[0].to_vec()), (CHAIN, chain.concat())];
    for value in &values {
        seeds.extend([(VARIANT, encode(value)), (WRITTEN_VALUE, encode(&DataValue::new_now(value.clone())))]);
        seeds.extend(
            ["1:2", "0:1,1"].map(|text| (RANGE, [encode(&UAString::from(text)), encode(value)].concat())),
        );
    }
    let standard = |number: u32| Variant::from(NodeId::new(0, number));
    let mut clauses = vec![
        (Like, "Message", vec!["T_ %[а-я][^x]\\%".into()]),
        (Between, "Severity", vec![1.into(), "900".into()]),
        (InList, "SourceName", vec!["heat1".into(), 2.into()]),
        (OfType, "", vec![standard(2915)]),
        (IsNull, "Comment", vec![]),
        (And, "ActiveState/Id", vec![true.into()]),
        (BitwiseOr, "Severity", vec![1u8.into()]),
        (GreaterThan, "Time", vec!["2020-01-01T00:00:00Z".into()]),
    ];
    for (value, data_type) in values.iter().zip([12, 13, 14, 15, 18, 12, 6, 11, 1]) {
        clauses.push((Cast, "", vec![value.clone(), standard(data_type)]));
        clauses.push((Equals, "EventType", vec![value.clone()]));
    }
    seeds.extend(clauses.into_iter().map(|clause| (FILTER, encode(&requests::event_filter(Some(clause))))));
    seeds.into_iter().map(|(kind, bytes)| [vec![kind], bytes].concat()).collect()
}

pub fn services() -> Vec<Vec<u8>> {
    // Four times about 0.3 s.
    let wait = || vec![WAIT, 3, 10];
    let change = |choice| vec![CHANGE, 0, choice];
    let subscribed =
        || [subscribing::subscribe(), vec![subscribing::publish(0), subscribing::publish(0)]].concat();
    let later = || vec![wait(), subscribing::publish(1), subscribing::publish(2), wait()];
    let mut seeds = requests::plain();
    for request in subscribing::on_subscription() {
        seeds.push([subscribed(), vec![request.clone()], later()].concat());
        seeds.push([subscribed(), vec![change(2)], later(), vec![request], later()].concat());
    }
    seeds.extend(
        (0..12).map(|choice| [subscribed(), vec![wait(), change(choice)], later(), later()].concat()),
    );
    for (list, back) in ["3706", "3707", "3708", "2290"].into_iter().flat_map(|list| [(list, 0), (list, 1)]) {
        seeds.push([subscribed(), subscribing::explore(list, back), later()].concat());
    }
    for (channel, user) in [(1, BY_PASSWORD), (1, BY_CERTIFICATE), (3, 0)] {
        let log_in = || vec![vec![CREATE, ON_CHANNEL | channel << 5, 0], vec![ACTIVATE, 0, user]];
        for leave in [wait(), subscribing::close(), vec![HANG_UP, 0, 0]] {
            seeds.push(
                [log_in(), subscribed(), vec![leave], log_in(), vec![subscribing::transfer()], later()]
                    .concat(),
            );
        }
    }
    for channel in [1, 2] {
        seeds.push([subscribed(), vec![vec![ACTIVATE, ON_CHANNEL | channel << 5, 2]], later()].concat());
    }
    let mut at_once: Vec<_> = requests::plain().into_iter().take(19).flatten().collect();
    at_once.iter_mut().for_each(|step| step[2] |= NOT_AWAITED);
    seeds.push([at_once, vec![subscribing::close()]].concat());
    seeds.iter().map(|steps| steps.join(&SEPARATOR[..])).collect()
}
