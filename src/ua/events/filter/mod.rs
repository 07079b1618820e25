//! Event filters (Part 4, 7.7 and 7.22.3): which events a client gets, and which of their fields.
//!
//! A request is checked once, into a [`Filter`] of bounded size. The address space and the events are
//! seen only through [`Types`] and [`EventFields`].

mod clause;
mod convert;
mod evaluate;
mod field;
mod like;
pub mod limits;
mod operators;
#[cfg(test)]
mod tests;

use opcua_types::{
    AttributeId, ContentFilterResult, EventFilterResult, NodeId, ObjectTypeId, QualifiedName, StatusCode,
    Variant,
};

use clause::WhereClause;
use field::Field;

/// These tell a client about its own subscription, so no where clause holds them back.
const ALWAYS_PASSED: [ObjectTypeId; 4] = [
    ObjectTypeId::RefreshStartEventType,
    ObjectTypeId::RefreshEndEventType,
    ObjectTypeId::RefreshRequiredEventType,
    ObjectTypeId::EventQueueOverflowEventType,
];

/// An EventFilter as the client sent it, with nothing checked.
#[derive(Debug, Clone)]
pub struct FilterRequest {
    pub select: Vec<FieldRequest>,
    pub elements: Vec<ElementRequest>,
}

/// A SimpleAttributeOperand.
#[derive(Debug, Clone)]
pub struct FieldRequest {
    pub type_id: NodeId,
    pub path: Vec<QualifiedName>,
    pub attribute: u32,
    pub range: String,
}

#[derive(Debug, Clone)]
pub struct ElementRequest {
    pub operator: u32,
    pub operands: Vec<OperandRequest>,
}

#[derive(Debug, Clone)]
pub enum OperandRequest {
    Element(u32),
    Literal(Variant),
    Field(FieldRequest),
    /// An AttributeOperand, or something that is no operand.
    Other,
}

/// What a filter needs to know of the address space.
pub trait Types {
    /// True for the type itself. Asked of event types, and of data types for Cast.
    fn is_subtype(&self, id: &NodeId, of: &NodeId) -> bool;
    fn exists(&self, id: &NodeId) -> bool;
    /// The topmost of this event type and its supertypes that has a child of this name.
    fn declaring_type(&self, event_type: &NodeId, name: &QualifiedName) -> Option<NodeId>;
    /// Whether any event type has a field at this path.
    fn is_field(&self, path: &[QualifiedName]) -> bool;
}

pub trait EventFields {
    fn event_type(&self) -> &NodeId;
    /// Empty if the event has none. An empty path with the attribute NodeId is the ConditionId.
    fn field(&self, path: &[QualifiedName], attribute: AttributeId) -> Variant;
}

#[derive(Debug)]
pub struct Filter {
    /// None keeps the place of a faulty clause.
    select: Box<[Option<Field>]>,
    where_clause: WhereClause,
}

impl Filter {
    /// The filter or the status that refuses it, and a result for each clause if any is faulty.
    /// A filter beyond the [`limits`] is BadMonitoredItemFilterUnsupported.
    pub fn new(
        request: FilterRequest,
        types: &dyn Types,
    ) -> (Result<Self, StatusCode>, Option<EventFilterResult>) {
        if !limits::allows_counts(&request) {
            return (Err(StatusCode::BadMonitoredItemFilterUnsupported), None);
        }
        let select: Vec<_> = request.select.into_iter().map(|field| Field::new(field, types)).collect();
        let select_results: Vec<_> = select.iter().map(status_of).collect();
        let (where_clause, element_results) = WhereClause::new(request.elements, types);

        let filter = where_clause.and_then(|where_clause| {
            let filter = Self { select: select.into_iter().map(Result::ok).collect(), where_clause };
            if filter.select.iter().all(Option::is_none) {
                Err(StatusCode::BadEventFilterInvalid)
            } else if filter.bytes() > limits::MAX_FILTER_BYTES {
                Err(StatusCode::BadMonitoredItemFilterUnsupported)
            } else {
                Ok(filter)
            }
        });

        let is_faulty = select_results.iter().any(StatusCode::is_bad)
            || element_results.iter().any(|element| element.status_code.is_bad());
        let result = is_faulty.then_some(EventFilterResult {
            select_clause_results: Some(select_results),
            select_clause_diagnostic_infos: None,
            where_clause_result: ContentFilterResult {
                element_results: Some(element_results),
                element_diagnostic_infos: None,
            },
        });
        (filter, result)
    }

    pub fn passes(&self, event: &dyn EventFields, types: &dyn Types) -> bool {
        ALWAYS_PASSED.iter().any(|id| event.event_type() == id)
            || evaluate::passes(&self.where_clause, event, types)
    }

    /// One value for each select clause, in their order.
    pub fn select(&self, event: &dyn EventFields, types: &dyn Types) -> Vec<Variant> {
        let value = |field: &Option<Field>| field.as_ref().map(|field| field.read(event, types));
        self.select.iter().map(|field| value(field).unwrap_or_default()).collect()
    }

    fn bytes(&self) -> usize {
        let fields: usize = self.select.iter().flatten().map(Field::heap_bytes).sum();
        size_of_val(&*self.select) + fields + self.where_clause.heap_bytes()
    }
}

fn status_of<T>(checked: &Result<T, StatusCode>) -> StatusCode {
    checked.as_ref().err().copied().unwrap_or(StatusCode::Good)
}
