//! A field that a select clause or an operand names: checking the name, and reading it from an event.

use opcua_types::{AttributeId, NodeId, ObjectTypeId, QualifiedName, StatusCode, Variant};

use super::limits::{MAX_PATH_LENGTH, node_id_bytes};
use super::{EventFields, FieldRequest, Types};
use crate::ua::range::IndexRange;

#[derive(Debug, PartialEq)]
pub struct Field {
    /// Only events of this type have the field. It is the type that declares the field, which may be
    /// above the one that the client named: `Severity` under an alarm type is every event's severity.
    declared_by: Option<Box<NodeId>>,
    path: Box<[QualifiedName]>,
    attribute: AttributeId,
    range: Option<IndexRange>,
}

impl Field {
    pub fn new(request: FieldRequest, types: &dyn Types) -> Result<Self, StatusCode> {
        let FieldRequest { type_id, path, attribute, range } = request;
        let base = NodeId::from(ObjectTypeId::BaseEventType);
        let type_id = if type_id.is_null() { &base } else { &type_id };
        if !types.is_subtype(type_id, &base) {
            return Err(StatusCode::BadTypeDefinitionInvalid);
        }
        if path.iter().any(|name| name.name.is_empty()) {
            return Err(StatusCode::BadBrowseNameInvalid);
        }
        let attribute = AttributeId::from_u32(attribute).map_err(|_| StatusCode::BadAttributeIdInvalid)?;
        let range = IndexRange::parse(&range)?;

        let Some(first) = path.first() else {
            // The condition itself: an object, of which an event knows only the id.
            return match (attribute, range) {
                (AttributeId::NodeId, None) => {
                    Ok(Self { declared_by: None, path: Box::default(), attribute, range: None })
                }
                (AttributeId::NodeId, Some(_)) => Err(StatusCode::BadTypeMismatch),
                _ => Err(StatusCode::BadAttributeIdInvalid),
            };
        };
        let declared_by = types.declaring_type(type_id, first);
        let is_declared = declared_by.is_some() && path.len() == 1;
        if path.len() > MAX_PATH_LENGTH || !(is_declared || types.is_field(&path)) {
            return Err(StatusCode::BadNodeIdUnknown);
        }
        let declared_by = declared_by.filter(|id| *id != base).map(Box::new);
        Ok(Self { declared_by, path: path.into(), attribute, range })
    }

    /// Null if the event lacks the field, or has nothing in its range.
    pub fn read(&self, event: &dyn EventFields, types: &dyn Types) -> Variant {
        if self.declared_by.as_ref().is_some_and(|id| !types.is_subtype(event.event_type(), id)) {
            return Variant::Empty;
        }
        let value = event.field(&self.path, self.attribute);
        match &self.range {
            Some(range) => range.apply(&value).unwrap_or_default(),
            None => value,
        }
    }

    pub fn heap_bytes(&self) -> usize {
        let names: usize = self.path.iter().map(|name| size_of_val(name) + name.name.as_ref().len()).sum();
        names
            + self.declared_by.as_deref().map_or(0, node_id_bytes)
            + self.range.as_ref().map_or(0, IndexRange::heap_bytes)
    }
}
