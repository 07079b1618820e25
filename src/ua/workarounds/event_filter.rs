//! Rewrites each event filter, as it is decoded, into one that the library evaluates correctly.
//!
//! - The library rejects a select clause for an inherited field or for the ConditionId, and then
//!   shifts the later fields. It checks nothing under BaseEventType, so every clause is put there.
//! - It compares numbers only. A comparison of a field with other literals is therefore folded into
//!   the field's browse path, and our event answers it with a Boolean; see [`evaluate`].
//! - The two events that enclose a ConditionRefresh must pass any where clause, and do not.
//! - It evaluates by plain recursion, so a filter that would take too long is made invalid.

use std::io::Read;

use opcua::types::xml::XmlStreamReader;
use opcua::types::{
    AttributeId, BinaryDecodable, ContentFilterElement, Context, DynEncodable, ElementOperand,
    EncodingResult, EventFilter, ExtensionObject, FilterOperator, LiteralOperand, NodeId, ObjectId,
    ObjectTypeId, QualifiedName, SimpleAttributeOperand, TypeLoader, TypeLoaderCollection,
    TypeLoaderPriority, Variant,
};

/// The namespace of the path elements that hold a folded comparison: its operator, then literals.
const FOLDED: u16 = u16::MAX;
/// Elements that one evaluation of a where clause may visit.
const MAX_STEPS: usize = 200;

struct Loader;

/// Of loaders with the same priority the first added wins, and none outranks the library's own.
pub fn install(loaders: &mut TypeLoaderCollection) {
    let others = std::mem::replace(loaders, TypeLoaderCollection::new_empty());
    loaders.add_type_loader(Loader);
    others.iter().cloned().for_each(|loader| loaders.add(loader));
}

impl TypeLoader for Loader {
    fn load_from_binary(
        &self,
        encoding: &NodeId,
        stream: &mut dyn Read,
        context: &Context<'_>,
        _length: Option<usize>,
    ) -> Option<EncodingResult<Box<dyn DynEncodable>>> {
        let boxed = |filter| Box::new(rewrite(filter)) as Box<dyn DynEncodable>;
        (*encoding == ObjectId::EventFilter_Encoding_DefaultBinary)
            .then(|| EventFilter::decode(stream, context).map(boxed))
    }

    fn load_from_xml(
        &self,
        _encoding: &NodeId,
        _stream: &mut XmlStreamReader<&mut dyn Read>,
        _context: &Context<'_>,
        _name: &str,
    ) -> Option<EncodingResult<Box<dyn DynEncodable>>> {
        None
    }

    fn priority(&self) -> TypeLoaderPriority {
        TypeLoaderPriority::Core
    }
}

pub fn rewrite(mut filter: EventFilter) -> EventFilter {
    filter.select_clauses.iter_mut().flatten().for_each(loosen);
    let Some(elements) = &mut filter.where_clause.elements else { return filter };
    if !is_affordable(elements) {
        *elements =
            vec![ContentFilterElement { filter_operator: FilterOperator::Equals, filter_operands: None }];
    }
    for element in elements.iter_mut() {
        for operand in element.filter_operands.iter_mut().flatten() {
            if let Some(mut field) = operand.inner_as::<SimpleAttributeOperand>().cloned() {
                loosen(&mut field);
                *operand = ExtensionObject::from_message(field);
            }
        }
        if let Some(folded) = fold(element) {
            let operands = [
                ExtensionObject::from_message(folded),
                ExtensionObject::from_message(LiteralOperand { value: true.into() }),
            ];
            *element = ContentFilterElement {
                filter_operator: FilterOperator::Equals,
                filter_operands: Some(operands.into()),
            };
        }
    }
    admit_refresh(elements);
    filter
}

/// Moves the clause's root to its end, and puts "that, or a refresh marker" in its place.
fn admit_refresh(elements: &mut Vec<ContentFilterElement>) {
    let markers = [ObjectTypeId::RefreshStartEventType, ObjectTypeId::RefreshEndEventType];
    let literals = markers.into_iter().filter_map(|marker| key(&NodeId::from(marker).into()));
    let path = ["in".to_owned()].into_iter().chain(literals).map(|name| QualifiedName::new(FOLDED, name));
    let is_marker = SimpleAttributeOperand {
        type_definition_id: ObjectTypeId::BaseEventType.into(),
        browse_path: Some(path.chain(["EventType".into()]).collect()),
        attribute_id: AttributeId::Value as u32,
        ..SimpleAttributeOperand::default()
    };
    let operands = [
        ExtensionObject::from_message(ElementOperand { index: elements.len() as u32 }),
        ExtensionObject::from_message(is_marker),
    ];
    let either =
        ContentFilterElement { filter_operator: FilterOperator::Or, filter_operands: Some(operands.into()) };
    if let Some(root) = elements.first_mut() {
        let root = std::mem::replace(root, either);
        elements.push(root);
    }
}

fn loosen(field: &mut SimpleAttributeOperand) {
    field.type_definition_id = ObjectTypeId::BaseEventType.into();
    let path = field.browse_path.get_or_insert_default();
    if ![AttributeId::NodeId as u32, AttributeId::Value as u32].contains(&field.attribute_id) {
        // Keeps its place among the fields, and is null.
        (*path, field.attribute_id) = (Vec::new(), AttributeId::Value as u32);
    }
}

fn is_affordable(elements: &[ContentFilterElement]) -> bool {
    let (mut steps, mut waiting) = (0, vec![0]);
    while let Some(index) = waiting.pop().filter(|_| steps <= MAX_STEPS) {
        let operands =
            elements.get(index).into_iter().flat_map(|element| element.filter_operands.iter().flatten());
        waiting.extend(
            operands.filter_map(|operand| Some(operand.inner_as::<ElementOperand>()?.index as usize)),
        );
        steps += 1;
    }
    steps <= MAX_STEPS && elements.len() <= MAX_STEPS
}

/// Text that sorts as the value does. None for a number, which the library compares itself.
fn key(value: &Variant) -> Option<String> {
    Some(match value {
        Variant::NodeId(id) => format!("n{id}"),
        Variant::ExpandedNodeId(id) => format!("n{}", id.node_id),
        Variant::String(text) => format!("s{}", text.as_ref()),
        Variant::LocalizedText(text) => format!("s{}", text.text.as_ref()),
        Variant::ByteString(bytes) => format!("b{}", bytes.as_base64()),
        Variant::DateTime(time) => format!("t{:020}", time.ticks().max(0)),
        _ => return None,
    })
}

fn fold(element: &ContentFilterElement) -> Option<SimpleAttributeOperand> {
    use FilterOperator::{
        Between, Equals, GreaterThan, GreaterThanOrEqual, InList, LessThan, LessThanOrEqual,
    };
    let operands = element.filter_operands.as_deref()?;
    let (field, literals, mirrored) = match operands {
        [literal, field] if field.inner_is::<SimpleAttributeOperand>() => {
            (field, std::slice::from_ref(literal), true)
        }
        [field, literals @ ..] if !literals.is_empty() => (field, literals, false),
        _ => return None,
    };
    let operator = match (element.filter_operator, mirrored) {
        (Equals | InList, _) => "in",
        (GreaterThan, false) | (LessThan, true) => ">",
        (LessThan, false) | (GreaterThan, true) => "<",
        (GreaterThanOrEqual, false) | (LessThanOrEqual, true) => ">=",
        (LessThanOrEqual, false) | (GreaterThanOrEqual, true) => "<=",
        (Between, false) => "between",
        _ => return None,
    };
    let mut field = field.inner_as::<SimpleAttributeOperand>()?.clone();
    let mut path = vec![QualifiedName::new(FOLDED, operator)];
    for literal in literals {
        path.push(QualifiedName::new(FOLDED, key(&literal.inner_as::<LiteralOperand>()?.value)?));
    }
    path.extend(field.browse_path.take()?);
    Some(SimpleAttributeOperand { browse_path: Some(path), ..field })
}

/// The value at `path`: the outcome of the comparison that is folded into it, or just its `field`.
pub fn evaluate(path: &[QualifiedName], field: impl FnOnce(&[QualifiedName]) -> Variant) -> Variant {
    let (folded, path) = path.split_at(path.iter().take_while(|name| name.namespace_index == FOLDED).count());
    let folded: Vec<&str> = folded.iter().map(|name| name.name.as_ref()).collect();
    let Some((operator, literals)) = folded.split_first() else { return field(path) };
    let holds = key(&field(path)).is_some_and(|value| match (*operator, literals, value.as_str()) {
        ("in", _, value) => literals.contains(&value),
        (">", [literal], value) => value > *literal,
        ("<", [literal], value) => value < *literal,
        (">=", [literal], value) => value >= *literal,
        ("<=", [literal], value) => value <= *literal,
        ("between", [low, high], value) => (*low..=*high).contains(&value),
        _ => false,
    });
    holds.into()
}

#[cfg(test)]
mod tests {
    use opcua::types::DateTime;

    use super::*;

    fn element(filter_operator: FilterOperator, operands: Vec<ExtensionObject>) -> ContentFilterElement {
        ContentFilterElement { filter_operator, filter_operands: Some(operands) }
    }

    #[test]
    fn times_are_compared_whichever_side_the_field_is_on() {
        let field = ExtensionObject::from_message(SimpleAttributeOperand {
            browse_path: Some(vec!["Time".into()]),
            ..Default::default()
        });
        let literal =
            ExtensionObject::from_message(LiteralOperand { value: DateTime::ymd(2026, 1, 1).into() });
        for (operands, expected) in
            [(vec![field.clone(), literal.clone()], true), (vec![literal, field], false)]
        {
            let path = fold(&element(FilterOperator::GreaterThan, operands)).unwrap().browse_path.unwrap();
            assert_eq!(evaluate(&path, |_| DateTime::ymd(2026, 6, 1).into()), expected.into());
        }
    }

    #[test]
    fn a_filter_that_doubles_at_each_step_is_not_affordable() {
        let doubling = |length: u32| {
            let both = |index| {
                element(FilterOperator::And, vec![ExtensionObject::from_message(ElementOperand { index }); 2])
            };
            is_affordable(&(1..=length).map(both).collect::<Vec<_>>())
        };
        assert_eq!([doubling(4), doubling(40)], [true, false]);
    }
}
