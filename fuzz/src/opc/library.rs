//! The OPC UA library's own encoders and decoders, which share no code with the server's reader.

use std::sync::LazyLock;

use opcua_types::{
    BinaryDecodable, BinaryEncodable, ContextOwned, DecodingOptions, ExtensionObject, MessageInfo,
    NamespaceMap, NodeId,
};

use crate::ua::limits;

static CONTEXT: LazyLock<ContextOwned> = LazyLock::new(|| {
    let most = limits::MESSAGE_BYTES;
    let options = DecodingOptions {
        max_message_size: most,
        max_string_length: most,
        max_byte_string_length: most,
        max_array_length: most,
        decoding_depth_gauge: opcua_types::DepthGauge::new(100),
        ..DecodingOptions::default()
    };
    ContextOwned::new_default(NamespaceMap::new(), options)
});

/// The library refuses some values that can be sent.
pub fn try_encode(value: &impl BinaryEncodable) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    value.encode(&mut bytes, &CONTEXT.context()).ok().map(|()| bytes)
}

pub fn encode(value: &impl BinaryEncodable) -> Vec<u8> {
    try_encode(value).expect("the library encodes it")
}

/// With its type in front, as it goes into chunks.
pub fn message(value: &(impl BinaryEncodable + MessageInfo)) -> Vec<u8> {
    [encode(&NodeId::from(MessageInfo::type_id(value))), encode(value)].concat()
}

pub fn decode<T: BinaryDecodable>(bytes: &mut &[u8]) -> T {
    T::decode(bytes, &CONTEXT.context()).expect("the library decodes it")
}

/// Decodes a message of whatever type it states, to its last byte.
pub fn whole(mut bytes: &[u8]) -> ExtensionObject {
    let (id, length) = (decode::<NodeId>(&mut bytes), bytes.len());
    let message = CONTEXT.context().load_from_binary(&id, &mut bytes, Some(length));
    let message = message.unwrap_or_else(|error| panic!("the library cannot decode {id}: {error}"));
    assert!(bytes.is_empty(), "{} bytes follow {message:?}", bytes.len());
    message
}
