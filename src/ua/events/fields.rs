//! An event's OPC UA type and fields.

use opcua::types::event_field::EventField;
use opcua::types::{
    AttributeId, ByteString, DateTime, NodeId, NumericRange, ObjectId, ObjectTypeId, QualifiedName, Variant,
};

use crate::model::{Action, Audit, Event, EventKind, Language};
use crate::ua::workarounds::event_filter;
use crate::ua::{METERS_NAMESPACE, TYPES_NAMESPACE, convert, nodes};

pub struct Fields<'a> {
    event: &'a Event,
    language: Language,
    server_uri: &'a str,
    time: DateTime,
    event_type: NodeId,
}

impl<'a> Fields<'a> {
    pub fn new(event: &'a Event, language: Language, server_uri: &'a str) -> Self {
        let ours = |name: &'static str| NodeId::new(TYPES_NAMESPACE, name);
        let event_type = match &event.kind {
            EventKind::DeviceLog => ours("DeviceLogEventType"),
            EventKind::Audit(Audit { action: Action::Write { .. }, .. }) => {
                ObjectTypeId::AuditWriteUpdateEventType.into()
            }
            EventKind::Audit(_) => ObjectTypeId::AuditUpdateMethodEventType.into(),
        };
        Self { event, language, server_uri, time: convert::date_time(event.time), event_type }
    }

    fn source(&self) -> NodeId {
        if self.event.meter.is_empty() {
            ObjectId::Server.into()
        } else {
            nodes::node_id(&self.event.meter, &self.event.source)
        }
    }

    fn field(&self, attribute: AttributeId, path: &[QualifiedName]) -> Option<Variant> {
        let names: Vec<&str> = path.iter().map(|name| name.name.as_ref()).collect();
        if attribute != AttributeId::Value {
            return None;
        }
        let own = match &self.event.kind {
            EventKind::Audit(audit) => self.audit(audit, &names),
            EventKind::DeviceLog => None,
        };
        own.or_else(|| self.common(&names))
    }

    fn common(&self, path: &[&str]) -> Option<Variant> {
        let event = self.event;
        Some(match path {
            ["EventId"] => ByteString::from(event.id.bytes()).into(),
            ["EventType"] => self.event_type.clone().into(),
            ["SourceNode"] => self.source().into(),
            ["SourceName"] if event.meter.is_empty() => "Server".into(),
            ["SourceName"] => [event.meter.as_str(), &event.source].join(".").trim_end_matches('.').into(),
            ["Time" | "ReceiveTime"] => self.time.into(),
            ["Message"] => convert::localized(&event.message, self.language).into(),
            ["Severity"] => event.severity.into(),
            _ => return None,
        })
    }

    fn audit(&self, audit: &Audit, path: &[&str]) -> Option<Variant> {
        Some(match (path, &audit.action) {
            (["ActionTimeStamp"], _) => self.time.into(),
            (["Status"], _) => audit.succeeded.into(),
            (["ServerId"], _) => self.server_uri.into(),
            (["ClientUserId"], _) => audit.user.as_str().into(),
            (["ClientApplicationUri"], _) => audit.client.as_str().into(),
            (["SourceName"], Action::Write { .. }) => "Attribute/Write".into(),
            (["AttributeId"], Action::Write { attribute, .. }) => (*attribute).into(),
            (["NewValue"], Action::Write { value, .. }) => convert::variant(value),
            (["SourceName"], Action::Call { .. }) => "Attribute/Call".into(),
            (["MethodId"], Action::Call { .. }) => audit
                .target
                .parse()
                .unwrap_or_else(|_| NodeId::new(METERS_NAMESPACE, audit.target.clone()))
                .into(),
            (["InputArguments"], Action::Call { arguments }) => {
                let each = arguments.iter().map(|value| Variant::Variant(Box::new(convert::variant(value))));
                opcua::types::Array::new(opcua::types::VariantScalarTypeId::Variant, each.collect::<Vec<_>>())
                    .ok()?
                    .into()
            }
            _ => return None,
        })
    }
}

impl EventField for Fields<'_> {
    fn get_value(&self, attribute: AttributeId, range: &NumericRange, path: &[QualifiedName]) -> Variant {
        let value = event_filter::evaluate(path, |path| self.field(attribute, path).unwrap_or_default());
        if *range == NumericRange::None { value } else { value.range_of(range).unwrap_or_default() }
    }
}

impl opcua::nodes::Event for Fields<'_> {
    fn get_field(
        &self,
        _type: &NodeId,
        attribute: AttributeId,
        range: &NumericRange,
        path: &[QualifiedName],
    ) -> Variant {
        self.get_value(attribute, range, path)
    }

    fn time(&self) -> &DateTime {
        &self.time
    }

    fn event_type_id(&self) -> &NodeId {
        &self.event_type
    }
}
