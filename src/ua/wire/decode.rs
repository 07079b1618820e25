//! Decodes what a client sends, within limits of size and depth.
//!
//! The library's decoders recurse without bound, allocate what a length field claims, and fail a
//! whole request for one bad enumeration or index range. So requests are decoded here, into plain
//! types that the services then check operation by operation.

use opcua_types::{ByteString, Guid, LocalizedText, NodeId, ObjectId, QualifiedName, StatusCode, UAString};

use crate::model::UtcTime;
use crate::ua::{convert, ids, limits};

pub type Decoded<T> = Result<T, StatusCode>;

pub(super) const MALFORMED: StatusCode = StatusCode::BadDecodingError;
const TOO_LARGE: StatusCode = StatusCode::BadEncodingLimitsExceeded;

pub trait Decode: Sized {
    fn decode(reader: &mut Reader<'_>) -> Decoded<Self>;
}

/// Declares a structure whose fields follow one another on the wire.
macro_rules! decodable {
    ($($(#[$about:meta])* $visible:vis struct $name:ident {
        $($(#[$note:meta])* $shown:vis $field:ident: $kind:ty),* $(,)?
    })*) => {$(
        $(#[$about])*
        $visible struct $name { $($(#[$note])* $shown $field: $kind),* }

        impl $crate::ua::wire::Decode for $name {
            fn decode(reader: &mut $crate::ua::wire::Reader<'_>) -> $crate::ua::wire::Decoded<Self> {
                Ok(Self { $($field: reader.read()?),* })
            }
        }
    )*};
}
pub(crate) use decodable;

pub struct Reader<'a> {
    rest: &'a [u8],
    depth: u8,
    /// The memory that arrays may still take.
    budget: usize,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, depth: 0, budget: limits::DECODED_BYTES }
    }

    pub fn read<T: Decode>(&mut self) -> Decoded<T> {
        T::decode(self)
    }

    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    /// How much memory the arrays read so far take.
    pub fn decoded_bytes(&self) -> usize {
        limits::DECODED_BYTES - self.budget
    }

    fn take(&mut self, count: usize) -> Decoded<&'a [u8]> {
        self.rest.split_off(..count).ok_or(MALFORMED)
    }

    /// None for a null string or array.
    pub(super) fn length(&mut self) -> Decoded<Option<usize>> {
        match self.read::<i32>()? {
            -1 => Ok(None),
            length => usize::try_from(length).map(Some).map_err(|_| MALFORMED),
        }
    }

    /// The contents of a String or ByteString.
    pub fn bytes(&mut self) -> Decoded<Option<&'a [u8]>> {
        match self.length()? {
            Some(length) if length > limits::STRING_BYTES => Err(TOO_LARGE),
            length => length.map(|length| self.take(length)).transpose(),
        }
    }

    pub(super) fn elements<T>(
        &mut self,
        count: usize,
        mut element: impl FnMut(&mut Self) -> Decoded<T>,
    ) -> Decoded<Vec<T>> {
        if count > limits::ARRAY_LENGTH {
            return Err(TOO_LARGE);
        }
        // Each element takes a byte at least, so a length that lies allocates nothing.
        if count > self.rest.len() {
            return Err(MALFORMED);
        }
        self.charge(count * size_of::<T>())?;
        let mut all = Vec::with_capacity(count);
        for _ in 0..count {
            all.push(element(self)?);
        }
        Ok(all)
    }

    pub(super) fn charge(&mut self, bytes: usize) -> Decoded<()> {
        self.budget = self.budget.checked_sub(bytes).ok_or(TOO_LARGE)?;
        Ok(())
    }

    /// Reads something that may contain its own kind.
    pub(super) fn nested<T>(&mut self, inner: impl FnOnce(&mut Self) -> Decoded<T>) -> Decoded<T> {
        if self.depth == limits::NESTING {
            return Err(TOO_LARGE);
        }
        self.depth += 1;
        let result = inner(self);
        self.depth -= 1;
        result
    }

    /// Reads the body of an extension that this reader has read, within the same limits.
    pub fn inside<T: Decode>(&mut self, extension: &Extension) -> Decoded<T> {
        let mut inner = Reader { rest: &extension.body, ..*self };
        let result = inner.nested(T::decode);
        self.budget = inner.budget;
        result
    }

    /// A NodeId whose first byte has been read.
    pub(super) fn node_id(&mut self, form: u8) -> Decoded<NodeId> {
        Ok(match form {
            0 => NodeId::new(0, u32::from(self.read::<u8>()?)),
            1 => NodeId::new(self.read::<u8>()?.into(), u32::from(self.read::<u16>()?)),
            2 => NodeId::new(self.read()?, self.read::<u32>()?),
            3 => NodeId::new(self.read()?, self.read::<UAString>()?),
            4 => NodeId::new(self.read()?, self.read::<Guid>()?),
            5 => NodeId::new(self.read()?, self.read::<ByteString>()?),
            _ => return Err(MALFORMED),
        })
    }
}

macro_rules! numbers {
    ($($kind:ty),*) => {$(
        impl Decode for $kind {
            fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
                reader.take(size_of::<Self>())?.try_into().map(Self::from_le_bytes).map_err(|_| MALFORMED)
            }
        }
    )*};
}
numbers!(u8, i8, u16, i16, u32, i32, u64, i64, f32, f64);

impl Decode for bool {
    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        Ok(reader.read::<u8>()? != 0)
    }
}

/// A null string is an empty one.
impl Decode for String {
    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        str::from_utf8(reader.bytes()?.unwrap_or_default()).map(str::to_owned).map_err(|_| MALFORMED)
    }
}

impl Decode for UAString {
    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let text = reader.bytes()?.map(str::from_utf8).transpose().map_err(|_| MALFORMED)?;
        Ok(text.map(str::to_owned).into())
    }
}

impl Decode for ByteString {
    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        Ok(Self { value: reader.bytes()?.map(<[u8]>::to_vec) })
    }
}

/// None for the null time, which stands for "not specified".
impl Decode for Option<UtcTime> {
    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        reader.read().map(convert::from_ticks)
    }
}

impl Decode for Guid {
    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        // The library keeps the bytes in the order of the wire.
        reader.take(16)?.try_into().map(Self::from_bytes).map_err(|_| MALFORMED)
    }
}

impl Decode for NodeId {
    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let form = reader.read()?;
        reader.node_id(form)
    }
}

impl Decode for QualifiedName {
    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        Ok(Self { namespace_index: reader.read()?, name: reader.read()? })
    }
}

impl Decode for LocalizedText {
    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let present: u8 = reader.read()?;
        let mut part = |bit: u8| if present & bit == 0 { Ok(UAString::null()) } else { reader.read() };
        Ok(Self { locale: part(1)?, text: part(2)? })
    }
}

/// A null array is an empty one.
impl<T: Decode> Decode for Vec<T> {
    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let count = reader.length()?.unwrap_or(0);
        reader.elements(count, T::decode)
    }
}

/// A request's list of operations, which has at least one and at most `MOST`.
pub struct Operations<T, const MOST: usize>(pub Vec<T>);

impl<T: Decode, const MOST: usize> Decode for Operations<T, MOST> {
    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        match reader.length()?.unwrap_or(0) {
            0 => Err(StatusCode::BadNothingToDo),
            count if count > MOST => Err(StatusCode::BadTooManyOperations),
            count => reader.elements(count, T::decode).map(Self),
        }
    }
}

/// An ExtensionObject. Its body stays encoded until a service asks for the type that it expects.
pub struct Extension {
    pub(super) encoding: NodeId,
    pub(super) body: Vec<u8>,
}

impl Extension {
    pub fn is_null(&self) -> bool {
        self.encoding.is_null()
    }

    /// Which of the standard's binary encodings it says that it has.
    pub fn encoding(&self) -> Option<ObjectId> {
        ids::standard(&self.encoding)?.try_into().ok()
    }

    pub fn open<T: Decode>(&self) -> Decoded<T> {
        Reader::new(&self.body).read()
    }
}

impl Decode for Extension {
    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let encoding = reader.read()?;
        let length = match reader.read::<u8>()? {
            0 => 0,
            1 => reader.length()?.unwrap_or(0),
            // An XML body, or none that the standard knows.
            _ => return Err(MALFORMED),
        };
        Ok(Self { encoding, body: reader.take(length)?.to_vec() })
    }
}
