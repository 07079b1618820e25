//! The reader and what is made of its results. The first byte says what the rest is read as.

use std::sync::LazyLock;

use opcua_crypto::SecurityPolicy;
use opcua_types::{StatusCode, Variant};

use super::keys::SERVER_URI;
use super::library;
use crate::model::{
    AccessAudit, AccessStep, Action, Alarm, AlarmKind, Audit, Event, EventId, EventKind, Language, Text,
    UtcTime, Value, ValueKind,
};
use crate::ua::convert;
use crate::ua::events::Fields;
use crate::ua::events::filter::{Filter, FilterRequest};
use crate::ua::pki::Chain;
use crate::ua::range::IndexRange;
use crate::ua::space::catalog;
use crate::ua::wire::{Reader, RequestHeader, WrittenValue};

pub const VARIANT: u8 = 0;
pub const WRITTEN_VALUE: u8 = 1;
pub const HEADER: u8 = 2;
pub const FILTER: u8 = 3;
/// As text, and then a Variant.
pub const RANGE: u8 = 4;
pub const CHAIN: u8 = 5;

/// One of each kind.
static EVENTS: LazyLock<Vec<Event>> = LazyLock::new(|| {
    let (text, time) = (|| "оператор 1".to_owned(), UtcTime::from_seconds(1_700_000_000));
    #[rustfmt::skip]
    let kinds = [
        EventKind::DeviceLog,
        EventKind::RefreshStart,
        EventKind::Batch { running: true },
        EventKind::ModelChange { added: vec!["T1".into(), "T2".into()], removed: vec![String::new()] },
        EventKind::Alarm(Alarm {
            stale: false,
            kind: AlarmKind::Channel, active: true, acknowledged: false, user: text(), comment: text(),
            enabled: true, last_severity: 0, commented: Some(time),
        }),
        EventKind::Audit(Audit {
            user: text(), client: text(), entry: text(), target: "heat1.SetTime".into(), succeeded: true,
            action: Action::Call { arguments: vec![Value::Time(time), Value::Double(f64::NAN)] }, result: text(),
        }),
        EventKind::Access(AccessAudit {
            step: AccessStep::CreateSession { timeout_ms: 1000.0 }, succeeded: false, status: 1 << 31, user: text(),
            client: text(), session: 1, channel: 2, thumbprint: text(), audit_entry: text(),
            certificate: Default::default(), proof: Default::default(),
        }),
    ];
    let event = |kind| Event::new("heat1", "T1", 500, Text::new("T1 is high", "T1 выше нормы"), kind);
    kinds.map(|kind| Event { id: EventId([1, 2]), time, ..event(kind) }).into()
});

pub fn ua_decoding(bytes: &[u8]) {
    let Some((kind, bytes)) = bytes.split_first() else { return };
    let mut reader = Reader::new(bytes);
    let outcome = match kind % 6 {
        VARIANT => reader.read().map(variant),
        WRITTEN_VALUE => reader.read().map(|written: WrittenValue| variant(written.value)),
        HEADER => {
            let handle = RequestHeader::handle_of(bytes);
            reader.read().map(|header: RequestHeader| assert_eq!(header.handle, handle))
        }
        FILTER => reader.read().map(filter),
        RANGE => range(&mut reader),
        _ => return chain(bytes),
    };
    assert!(outcome.err().is_none_or(|status| status.is_bad()));
}

/// Whatever is read survives the library's encoder. Bytes are compared, as NaN differs from itself.
fn variant(value: Variant) {
    for kind in [ValueKind::Boolean, ValueKind::Int32, ValueKind::UInt32, ValueKind::Float, ValueKind::Double]
        .into_iter()
        .chain([ValueKind::Text, ValueKind::Time])
    {
        assert!(convert::value(&value, kind).ok().is_none_or(|taken| convert::kind(&taken) == kind));
    }
    let Some(encoded) = library::try_encode(&value) else { return };
    let mut reader = Reader::new(&encoded);
    let again: Variant = match reader.read() {
        // A DataValue without a value gets an empty one, which can be a level too many.
        Err(StatusCode::BadEncodingLimitsExceeded) => return,
        again => again.unwrap_or_else(|status| panic!("{status} for {value:?}")),
    };
    assert!(reader.rest().is_empty() && library::encode(&again) == encoded, "{value:?} became {again:?}");
}

fn filter(request: FilterRequest) {
    let count = request.select.len();
    let (filter, results) = Filter::new(request, catalog());
    assert!(results.is_none_or(|results| results.select_clause_results.unwrap_or_default().len() == count));
    let Ok(filter) = filter else { return };
    for event in EVENTS.iter() {
        let fields = Fields::new(event, Language::Russian, SERVER_URI);
        assert!(filter.passes(&fields, catalog()) || event.kind != EventKind::RefreshStart);
        let selected = filter.select(&fields, catalog());
        assert_eq!(selected.len(), count);
        selected.iter().for_each(|field| drop(library::decode::<Variant>(&mut &library::encode(field)[..])));
    }
}

fn range(reader: &mut Reader<'_>) -> Result<(), StatusCode> {
    let Some(range) = IndexRange::parse(&reader.read::<String>()?)? else { return Ok(()) };
    let value: Variant = reader.read()?;
    match (&value, range.apply(&value)?) {
        (Variant::Array(all), Variant::Array(part)) => {
            let count = part.values.len();
            assert!(part.value_type == all.value_type && (1..=all.values.len()).contains(&count));
            assert!(part.dimensions.is_none_or(|lengths| lengths.iter().product::<u32>() as usize == count));
        }
        (Variant::String(all), Variant::String(part)) => assert!(all.as_ref().contains(part.as_ref())),
        (Variant::ByteString(all), Variant::ByteString(part)) => {
            assert!(all.as_ref().windows(part.as_ref().len()).any(|window| window == part.as_ref()));
        }
        (_, part) => panic!("{part:?} is no part of {value:?}"),
    }
    Ok(())
}

fn chain(bytes: &[u8]) {
    let Ok(chain) = Chain::parse(bytes) else { return };
    assert!(bytes.starts_with(chain.leaf()));
    let summary = chain.summary();
    assert!(!summary.subject.contains(char::is_control), "{:?} would go into the log", summary.subject);
    assert!(!summary.validity(UtcTime::now()).is_empty());
    if let Ok(key) = chain.public_key() {
        assert!((256..=512).contains(&key.size()));
        assert!(!key.verify(SecurityPolicy::Basic256Sha256, bytes, &vec![1; key.size()]));
    }
}
