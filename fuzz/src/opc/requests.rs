//! Valid requests of the services that need no subscription, as steps for `ua_services`.

use opcua_types::*;

use super::client::{MARK, POINT, TIME};
use super::library;
use super::plant::{PASSWORD, USER};
use super::services::{REQUEST, WITH_DIAGNOSTICS};

/// A request as a step, with defaults for the fields that are not given.
macro_rules! ask {
    ($kind:ident { $($field:ident: $value:expr),* $(,)? }) => {
        step(&$kind { $($field: $value,)* ..Default::default() })
    };
}
pub(super) use ask;

pub fn step(request: &(impl BinaryEncodable + MessageInfo)) -> Vec<u8> {
    let encoding = (MessageInfo::type_id(request) as u16).to_le_bytes();
    let header = library::encode(&RequestHeader::default()).len();
    [&[REQUEST, 0, WITH_DIAGNOSTICS][..], &encoding, &library::encode(request)[header..]].concat()
}

pub fn mark(kind: u8, back: u8, length: usize) -> Vec<u8> {
    [&MARK[..], &[kind, back], &vec![0; length - 4]].concat()
}

pub fn id(kind: u8, back: u8) -> u32 {
    super::number(&mark(kind, back, 4), 0)
}

/// With high bytes that make it a time which the library leaves as it is.
fn hours_ago(hours: u8) -> DateTime {
    DateTime::from(i64::from(id(TIME, hours)) | 0x01D0 << 48)
}

pub fn node(name: &str) -> NodeId {
    name.parse::<u32>().map_or_else(|_| NodeId::new(2, name.to_owned()), |number| NodeId::new(0, number))
}

pub fn one<T>(only: T) -> Option<Vec<T>> {
    Some(vec![only])
}

pub fn attribute(name: &str, attribute_id: u32) -> ReadValueId {
    ReadValueId { node_id: node(name), attribute_id, ..Default::default() }
}

fn field(path: &str) -> SimpleAttributeOperand {
    SimpleAttributeOperand {
        type_definition_id: ObjectTypeId::BaseEventType.into(),
        browse_path: Some(path.split('/').map(QualifiedName::from).collect()),
        attribute_id: AttributeId::Value as u32,
        ..Default::default()
    }
}

pub fn event_filter(clause: Option<(FilterOperator, &str, Vec<Variant>)>) -> EventFilter {
    let elements = clause.map(|(filter_operator, path, values)| {
        let first = (!path.is_empty()).then(|| ExtensionObject::new(field(path)));
        let literals = values.into_iter().map(|value| ExtensionObject::new(LiteralOperand { value }));
        let inner = one(ExtensionObject::new(ElementOperand { index: 1 }));
        vec![
            ContentFilterElement { filter_operator: FilterOperator::Not, filter_operands: inner },
            ContentFilterElement {
                filter_operator,
                filter_operands: Some(first.into_iter().chain(literals).collect()),
            },
        ]
    });
    let select_clauses = Some(["EventId", "Message", "ActiveState/Id"].map(field).into());
    EventFilter { select_clauses, where_clause: ContentFilter { elements } }
}

pub fn severe() -> EventFilter {
    event_filter(Some((FilterOperator::LessThan, "Severity", vec![1u16.into()])))
}

pub fn call(object: &str, method: NodeId, inputs: Vec<Variant>) -> Vec<u8> {
    let call =
        CallMethodRequest { object_id: node(object), method_id: method, input_arguments: Some(inputs) };
    ask!(CallRequest { methods_to_call: one(call) })
}

pub fn own_call(object: &str, method: &str, inputs: Vec<Variant>) -> Vec<u8> {
    call(object, node(&format!("{object}.{method}")), inputs)
}

/// The nodes of the standard are the Server object, its status, and its diagnostics.
const NODES: [&str; 14] = [
    "2253",
    "2256",
    "2275",
    "2290",
    "3707",
    "3708",
    "Meters",
    "heat1",
    "heat1.T1",
    "heat1.T1.EURange",
    "heat1.Qt1.Daily",
    "heat1.Alarms.T1",
    "heat1.Alarms.T1.ActiveState",
    "rec1.SetLimit",
];

/// Short sequences that need no subscription.
pub fn plain() -> Vec<Vec<Vec<u8>>> {
    let url = || UAString::from("opc.tcp://localhost:4840");
    let write = |name, value: Variant| {
        let value = DataValue::value_only(value);
        ask!(WriteRequest {
            nodes_to_write: one(WriteValue {
                node_id: node(name),
                attribute_id: 13,
                value,
                ..Default::default()
            })
        })
    };
    let path = ["Meters", "heat1", "T1"].map(|name| RelativePathElement {
        reference_type_id: ReferenceTypeId::HierarchicalReferences.into(),
        is_inverse: false,
        include_subtypes: true,
        target_name: QualifiedName::new(2, name),
    });
    let path =
        BrowsePath { starting_node: node("85"), relative_path: RelativePath { elements: Some(path.into()) } };
    let part = ReadValueId { index_range: NumericRange::Range(0, 1), ..attribute("2255", 13) };
    let delete = DeleteRawModifiedDetails { node_id: node("heat1.T1"), ..Default::default() };
    let in_clear = UserNameIdentityToken {
        policy_id: "userpass_rsa_oaep".into(),
        user_name: USER.into(),
        password: PASSWORD.to_vec().into(),
        ..Default::default()
    };
    let singles = [
        ask!(FindServersRequest { endpoint_url: url(), server_uris: one(url()) }),
        ask!(GetEndpointsRequest { endpoint_url: url() }),
        ask!(CreateSessionRequest { endpoint_url: url(), session_name: "s".into() }),
        ask!(ActivateSessionRequest {
            user_identity_token: ExtensionObject::new(AnonymousIdentityToken::default())
        }),
        ask!(ActivateSessionRequest { user_identity_token: ExtensionObject::new(in_clear) }),
        ask!(QueryFirstRequest {}),
        ask!(TranslateBrowsePathsToNodeIdsRequest { browse_paths: one(path) }),
        ask!(RegisterNodesRequest { nodes_to_register: one(node("heat1.T1")) }),
        ask!(UnregisterNodesRequest { nodes_to_unregister: one(node("heat1.T1")) }),
        ask!(ReadRequest { nodes_to_read: one(part) }),
        ask!(HistoryUpdateRequest { history_update_details: one(ExtensionObject::new(delete)) }),
        write("rec1.Universal1", 1.5.into()),
        write("rec1.Relay1", true.into()),
        write("heat1.T1", 1.5f32.into()),
        own_call("heat1", "Rediscover", vec![]),
        own_call("heat1", "SyncClock", vec![]),
        own_call("heat1", "SetTime", vec![hours_ago(0).into()]),
        own_call("rec1", "PushText", vec!["text".into()]),
        own_call("rec1", "ReadLimits", vec![]),
    ];
    let mut all: Vec<_> = singles.into_iter().map(|step| vec![step]).collect();
    for name in NODES {
        let browse = BrowseDescription {
            node_id: node(name),
            browse_direction: BrowseDirection::Both,
            result_mask: 63,
            ..Default::default()
        };
        let next = |release| {
            ask!(BrowseNextRequest {
                release_continuation_points: release,
                continuation_points: one(mark(POINT, 0, 8).into())
            })
        };
        all.push(vec![
            ask!(BrowseRequest { requested_max_references_per_node: 2, nodes_to_browse: one(browse) }),
            next(false),
            next(true),
        ]);
        all.push(vec![ask!(ReadRequest {
            nodes_to_read: Some((1..=27).map(|id| attribute(name, id)).collect())
        })]);
    }
    all.into_iter().chain(history()).collect()
}

fn history() -> Vec<Vec<Vec<u8>>> {
    let (start_time, end_time) = (hours_ago(40), hours_ago(0));
    let raw = ReadRawModifiedDetails {
        start_time,
        end_time,
        num_values_per_node: 3,
        return_bounds: true,
        is_read_modified: false,
    };
    let processed = |aggregate: ObjectId| {
        let (processing_interval, aggregate_type) = (7_200_000.0, one(aggregate.into()));
        let aggregate_configuration =
            AggregateConfiguration { use_server_capabilities_defaults: true, ..Default::default() };
        ExtensionObject::new(ReadProcessedDetails {
            start_time,
            end_time,
            processing_interval,
            aggregate_type,
            aggregate_configuration,
        })
    };
    let at_times =
        ReadAtTimeDetails { req_times: Some(vec![hours_ago(5), hours_ago(2)]), use_simple_bounds: true };
    let events = ReadEventDetails { start_time, end_time, num_values_per_node: 2, filter: severe() };
    let reads = [
        ("heat1.T1", ExtensionObject::new(raw.clone())),
        ("rec1.Universal1", ExtensionObject::new(raw)),
        ("heat1.T1", processed(ObjectId::AggregateFunction_TimeAverage)),
        ("heat1.Qt1", processed(ObjectId::AggregateFunction_Delta)),
        ("heat1.T1", ExtensionObject::new(at_times)),
        ("2253", ExtensionObject::new(events.clone())),
        ("heat1", ExtensionObject::new(events)),
    ];
    let pages = |(name, details): (&str, ExtensionObject)| {
        let page = |(continuation_point, release)| {
            ask!(HistoryReadRequest {
                history_read_details: details.clone(),
                release_continuation_points: release,
                nodes_to_read: one(HistoryReadValueId {
                    node_id: node(name),
                    continuation_point,
                    ..Default::default()
                }),
            })
        };
        let point = || ByteString::from(mark(POINT, 0, 8));
        [(ByteString::null(), false), (point(), false), (point(), true)].map(page).to_vec()
    };
    reads.map(pages).into()
}
