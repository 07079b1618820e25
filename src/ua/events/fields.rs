//! An event's OPC UA type and fields.

use opcua::types::event_field::EventField;
use opcua::types::{
    Array, AttributeId, ByteString, DateTime, ExtensionObject, LocalizedText, ModelChangeStructureDataType,
    ModelChangeStructureVerbMask, NodeId, NumericRange, ObjectId, ObjectTypeId, QualifiedName, StatusCode,
    Variant, VariantScalarTypeId,
};

use super::conditions::condition_id;
use crate::model::{Action, Alarm, AlarmKind, Audit, Event, EventKind, Keyword, Language};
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
            EventKind::Batch { .. } => ours("BatchEventType"),
            EventKind::Alarm(alarm) => ours(match alarm.kind {
                AlarmKind::Lost => "MeterLostAlarmType",
                AlarmKind::ClockDrift => "ClockDriftAlarmType",
                AlarmKind::Channel => "ChannelAlarmType",
            }),
            EventKind::ModelChange { .. } => ObjectTypeId::GeneralModelChangeEventType.into(),
            EventKind::RefreshStart => ObjectTypeId::RefreshStartEventType.into(),
            EventKind::RefreshEnd => ObjectTypeId::RefreshEndEventType.into(),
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
        let own = match (&self.event.kind, &names[..]) {
            (EventKind::Alarm(alarm), []) if attribute == AttributeId::NodeId => {
                Some(condition_id(&self.event.meter, alarm.name(&self.event.source)).into())
            }
            _ if attribute != AttributeId::Value => return None,
            (EventKind::Alarm(alarm), _) => self.alarm(alarm, &names),
            (EventKind::Audit(audit), _) => self.audit(audit, &names),
            (EventKind::Batch { running }, ["Running"]) => Some((*running).into()),
            (EventKind::ModelChange { added, removed }, ["Changes"]) => Some(self.changes(added, removed)),
            _ => None,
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

    fn alarm(&self, alarm: &Alarm, path: &[&str]) -> Option<Variant> {
        let words = |en, ru| LocalizedText::new(self.language.word(), self.language.pick(en, ru)).into();
        Some(match path {
            ["ConditionName"] => alarm.name(&self.event.source).into(),
            ["ConditionClassId"] if alarm.kind == AlarmKind::Channel => {
                NodeId::from(ObjectTypeId::ProcessConditionClassType).into()
            }
            ["ConditionClassId"] => NodeId::from(ObjectTypeId::SystemConditionClassType).into(),
            ["ConditionClassName"] if alarm.kind == AlarmKind::Channel => words("Process", "Процесс"),
            ["ConditionClassName"] => words("System", "Система"),
            ["BranchId"] => NodeId::null().into(),
            ["InputNode"] => self.source().into(),
            ["Retain"] => alarm.is_retained().into(),
            ["EnabledState"] => words("Enabled", "Включено"),
            ["EnabledState", "Id"] => true.into(),
            ["ActiveState"] if alarm.active => words("Active", "Активно"),
            ["ActiveState"] => words("Inactive", "Неактивно"),
            ["ActiveState", "Id"] => alarm.active.into(),
            ["AckedState"] if alarm.acknowledged => words("Acknowledged", "Квитировано"),
            ["AckedState"] => words("Unacknowledged", "Не квитировано"),
            ["AckedState", "Id"] => alarm.acknowledged.into(),
            ["SuppressedOrShelved"] => false.into(),
            ["Quality"] => StatusCode::Good.into(),
            ["LastSeverity"] => self.event.severity.into(),
            ["Comment"] => LocalizedText::new("", &alarm.comment).into(),
            ["ClientUserId"] => alarm.user.as_str().into(),
            _ => return None,
        })
    }

    fn changes(&self, added: &[String], removed: &[String]) -> Variant {
        use ModelChangeStructureVerbMask::{NodeAdded, NodeDeleted};
        let all =
            added.iter().map(|path| (path, NodeAdded)).chain(removed.iter().map(|path| (path, NodeDeleted)));
        let change = |(path, verb): (&String, _)| {
            let affected = nodes::node_id(&self.event.meter, path);
            ExtensionObject::from_message(ModelChangeStructureDataType {
                affected,
                affected_type: NodeId::null(),
                verb: verb as u8,
            })
        };
        all.map(change).collect::<Vec<_>>().into()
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
                Array::new(VariantScalarTypeId::Variant, each.collect::<Vec<_>>()).ok()?.into()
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
