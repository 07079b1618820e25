//! What the operators make of values: null tests, logic, equality, order and bits.

use std::cmp::Ordering;

use opcua_types::{Array, UaNullable, Variant, VariantScalarTypeId as Type};

use super::convert::{self, common_type, implicit};

/// Whether a value counts as NULL for every operator.
pub fn is_absent(value: &Variant) -> bool {
    match value {
        Variant::Empty => true,
        Variant::String(text) => text.is_null(),
        Variant::ByteString(bytes) => bytes.is_null(),
        Variant::XmlElement(xml) => xml.is_ua_null(),
        Variant::ExtensionObject(object) => object.is_null(),
        _ => false,
    }
}

/// IsNull also knows the null values that can still be compared, as in `BranchId = null NodeId` or
/// `Time > the earliest time`.
pub fn is_null(value: &Variant) -> bool {
    match value {
        Variant::NodeId(id) => id.is_null(),
        Variant::ExpandedNodeId(id) => id.is_null(),
        Variant::DateTime(time) => time.is_null(),
        Variant::Guid(guid) => guid.to_bytes() == [0; 16],
        Variant::QualifiedName(name) => name.is_null(),
        Variant::LocalizedText(text) => text.text.is_null(),
        _ => is_absent(value),
    }
}

pub fn and(a: Option<bool>, b: Option<bool>) -> Option<bool> {
    match (a, b) {
        (Some(false), _) | (_, Some(false)) => Some(false),
        (Some(true), Some(true)) => Some(true),
        _ => None,
    }
}

pub fn or(a: Option<bool>, b: Option<bool>) -> Option<bool> {
    match (a, b) {
        (Some(true), _) | (_, Some(true)) => Some(true),
        (Some(false), Some(false)) => Some(false),
        _ => None,
    }
}

/// False if the two have no common type, or one does not fit into it.
pub fn equals(a: &Variant, b: &Variant) -> bool {
    let (Variant::Array(a), Variant::Array(b)) = (a, b) else { return elements_equal(a, b) };
    let mut pairs = a.values.iter().zip(&b.values);
    a.values.len() == b.values.len()
        && matrix_shape(a) == matrix_shape(b)
        && pairs.all(|(a, b)| elements_equal(convert::plain(a), convert::plain(b)))
}

fn matrix_shape(array: &Array) -> Option<&[u32]> {
    array.dimensions.as_deref().filter(|dimensions| dimensions.len() > 1)
}

fn elements_equal(a: &Variant, b: &Variant) -> bool {
    let Some(common) = common_type(&[a, b]) else { return a == b };
    let (Some(a), Some(b)) = (implicit(a, common), implicit(b, common)) else { return false };
    // Order, where there is one, also leaves out the locale of a text.
    order_alike(&a, &b).map_or_else(|| a == b, Ordering::is_eq)
}

/// None if the two have no common type, one does not fit into it, or it has no order.
pub fn order(a: &Variant, b: &Variant) -> Option<Ordering> {
    order_as(common_type(&[a, b])?, a, b)
}

pub fn between(value: &Variant, low: &Variant, high: &Variant) -> bool {
    let Some(common) = common_type(&[value, low, high]) else { return false };
    let is_at_most = |a, b| order_as(common, a, b).is_some_and(Ordering::is_le);
    is_at_most(low, value) && is_at_most(value, high)
}

fn order_as(common: Type, a: &Variant, b: &Variant) -> Option<Ordering> {
    order_alike(&*implicit(a, common)?, &*implicit(b, common)?)
}

/// The order of two values of one type. Text goes by code point.
fn order_alike(a: &Variant, b: &Variant) -> Option<Ordering> {
    match (a, b) {
        (Variant::Boolean(a), Variant::Boolean(b)) => Some(a.cmp(b)),
        (Variant::Float(a), Variant::Float(b)) => a.partial_cmp(b),
        (Variant::Double(a), Variant::Double(b)) => a.partial_cmp(b),
        (Variant::StatusCode(a), Variant::StatusCode(b)) => Some(a.bits().cmp(&b.bits())),
        (Variant::DateTime(a), Variant::DateTime(b)) => Some(a.as_chrono().cmp(&b.as_chrono())),
        (Variant::String(a), Variant::String(b)) => Some(a.as_ref().cmp(b.as_ref())),
        (Variant::LocalizedText(a), Variant::LocalizedText(b)) => Some(a.text.as_ref().cmp(b.text.as_ref())),
        (Variant::ByteString(a), Variant::ByteString(b)) => Some(a.as_ref().cmp(b.as_ref())),
        _ => Some(convert::integer(a)?.cmp(&convert::integer(b)?)),
    }
}

/// The result has the type of the wider operand. Integers give their bits whatever their sign, so a
/// mask with its top bit set works on any of them.
pub fn bitwise(a: &Variant, b: &Variant, combine: fn(i128, i128) -> i128) -> Option<Variant> {
    let common = match common_type(&[a, b])? {
        Type::StatusCode => Type::UInt32,
        other => other,
    };
    let bits = |value| convert::integer(value).or_else(|| convert::integer(&*implicit(value, common)?));
    let bits = combine(bits(a)?, bits(b)?);
    Some(match common {
        Type::SByte => (bits as i8).into(),
        Type::Byte => (bits as u8).into(),
        Type::Int16 => (bits as i16).into(),
        Type::UInt16 => (bits as u16).into(),
        Type::Int32 => (bits as i32).into(),
        Type::UInt32 => (bits as u32).into(),
        Type::Int64 => (bits as i64).into(),
        Type::UInt64 => (bits as u64).into(),
        _ => return None,
    })
}
