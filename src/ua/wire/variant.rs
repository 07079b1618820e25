//! Decodes Variants, and the types that can be nested in them.

use opcua_types::{
    Array, ByteString, ByteStringBody, DataValue, DiagnosticInfo, ExpandedNodeId, ExtensionObject, Guid,
    LocalizedText, NodeId, QualifiedName, StatusCode, UAString, Variant, VariantScalarTypeId,
};

use super::decode::{Decode, Decoded, Extension, MALFORMED, Reader};
use crate::model::UtcTime;
use crate::ua::convert;

/// Bits of a Variant's first byte.
const IS_ARRAY: u8 = 0x80;
const HAS_DIMENSIONS: u8 = 0x40;
const TYPE: u8 = 0x3F;
/// What an element may take on the heap, beyond its strings.
const BOXED_BYTES: usize = 128;

impl Decode for Variant {
    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        reader.nested(|reader| {
            let first: u8 = reader.read()?;
            if first == 0 {
                return Ok(Self::Empty);
            }
            let kind = match first & TYPE {
                // Reserved for later types, which Part 6 has a decoder take for byte strings.
                26..=31 => VariantScalarTypeId::ByteString,
                number => VariantScalarTypeId::try_from(u32::from(number)).map_err(|_| MALFORMED)?,
            };
            match first & !TYPE {
                0 => scalar(reader, kind),
                HAS_DIMENSIONS => Err(MALFORMED),
                flags => array(reader, kind, flags != IS_ARRAY),
            }
        })
    }
}

fn array(reader: &mut Reader<'_>, kind: VariantScalarTypeId, has_dimensions: bool) -> Decoded<Variant> {
    let count = reader.length()?.unwrap_or(0);
    let values = reader.elements(count, |reader| scalar(reader, kind))?;
    let dimensions: Option<Vec<u32>> = has_dimensions.then(|| reader.read()).transpose()?;
    let dimensions = dimensions.filter(|lengths| !lengths.is_empty());
    let product =
        |lengths: &Vec<u32>| lengths.iter().try_fold(1usize, |all, one| all.checked_mul(*one as usize));
    if dimensions.as_ref().is_some_and(|lengths| product(lengths) != Some(count)) {
        return Err(MALFORMED);
    }
    Ok(Variant::Array(Box::new(Array { value_type: kind, values, dimensions })))
}

fn scalar(reader: &mut Reader<'_>, kind: VariantScalarTypeId) -> Decoded<Variant> {
    use VariantScalarTypeId as Kind;
    if kind as u32 >= Kind::DateTime as u32 {
        reader.charge(BOXED_BYTES)?;
    }
    Ok(match kind {
        Kind::Boolean => Variant::Boolean(reader.read()?),
        Kind::SByte => Variant::SByte(reader.read()?),
        Kind::Byte => Variant::Byte(reader.read()?),
        Kind::Int16 => Variant::Int16(reader.read()?),
        Kind::UInt16 => Variant::UInt16(reader.read()?),
        Kind::Int32 => Variant::Int32(reader.read()?),
        Kind::UInt32 => Variant::UInt32(reader.read()?),
        Kind::Int64 => Variant::Int64(reader.read()?),
        Kind::UInt64 => Variant::UInt64(reader.read()?),
        Kind::Float => Variant::Float(reader.read()?),
        Kind::Double => Variant::Double(reader.read()?),
        Kind::String => Variant::String(reader.read()?),
        Kind::DateTime => {
            convert::date_time(reader.read::<Option<UtcTime>>()?.unwrap_or(UtcTime::MIN)).into()
        }
        Kind::Guid => reader.read::<Guid>()?.into(),
        Kind::ByteString => Variant::ByteString(reader.read()?),
        Kind::XmlElement => Variant::XmlElement(reader.read::<String>()?.into()),
        Kind::NodeId => reader.read::<NodeId>()?.into(),
        Kind::ExpandedNodeId => expanded_node_id(reader)?.into(),
        Kind::StatusCode => Variant::StatusCode(reader.read::<u32>()?.into()),
        Kind::QualifiedName => reader.read::<QualifiedName>()?.into(),
        Kind::LocalizedText => reader.read::<LocalizedText>()?.into(),
        Kind::ExtensionObject => Variant::ExtensionObject(opaque(reader.read()?)),
        Kind::DataValue => {
            let WrittenValue { value, status } = reader.read()?;
            Variant::DataValue(Box::new(DataValue {
                value: Some(value),
                status: Some(status),
                ..DataValue::null()
            }))
        }
        Kind::Variant => Variant::Variant(Box::new(reader.read()?)),
        Kind::DiagnosticInfo => {
            skip_diagnostics(reader)?;
            Variant::DiagnosticInfo(Box::new(DiagnosticInfo::null()))
        }
    })
}

/// No variable or argument of ours is a structure, so a client's is never looked into.
fn opaque(extension: Extension) -> ExtensionObject {
    if extension.is_null() {
        return ExtensionObject::null();
    }
    ExtensionObject::new(ByteStringBody::new(ByteString::from(extension.body), extension.encoding))
}

/// Reads a part that is there only if `bit` is set in `present`.
fn optional<T: Decode>(reader: &mut Reader<'_>, present: u8, bit: u8) -> Decoded<Option<T>> {
    (present & bit != 0).then(|| reader.read()).transpose()
}

fn expanded_node_id(reader: &mut Reader<'_>) -> Decoded<ExpandedNodeId> {
    let first: u8 = reader.read()?;
    Ok(ExpandedNodeId {
        node_id: reader.node_id(first & 0x3F)?,
        namespace_uri: optional::<UAString>(reader, first, 0x80)?.unwrap_or_default(),
        server_index: optional(reader, first, 0x40)?.unwrap_or(0),
    })
}

pub(super) fn skip_diagnostics(reader: &mut Reader<'_>) -> Decoded<()> {
    reader.nested(|reader| {
        let present: u8 = reader.read()?;
        for index_into_string_table in [0x01, 0x02, 0x04, 0x08] {
            optional::<i32>(reader, present, index_into_string_table)?;
        }
        optional::<String>(reader, present, 0x10)?;
        optional::<u32>(reader, present, 0x20)?;
        if present & 0x40 == 0 { Ok(()) } else { skip_diagnostics(reader) }
    })
}

/// A client's DataValue, less its time stamps, which nothing here takes.
pub struct WrittenValue {
    pub value: Variant,
    pub status: StatusCode,
}

impl Decode for WrittenValue {
    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let present: u8 = reader.read()?;
        let value = optional(reader, present, 0x01)?.unwrap_or_default();
        let status = optional::<u32>(reader, present, 0x02)?.unwrap_or(0).into();
        for (time, picoseconds) in [(0x04, 0x10), (0x08, 0x20)] {
            optional::<i64>(reader, present, time)?;
            optional::<u16>(reader, present, picoseconds)?;
        }
        Ok(Self { value, status })
    }
}
