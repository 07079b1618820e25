//! Index ranges (Part 4, 7.27): text such as `2` or `0:3,1:2` that picks part of an array or a string.

use std::ops::Range;

use opcua_types::{Array, ByteString, StatusCode, UAString, Variant, VariantScalarTypeId};

/// Enough for five dimensions with the largest indexes that an array can have.
pub const MAX_RANGE_BYTES: usize = 128;

/// The indexes wanted in each dimension, outermost first. No span is empty.
#[derive(Debug, Clone, PartialEq)]
pub struct IndexRange(Box<[Range<usize>]>);

impl IndexRange {
    /// None for empty text, which means the whole value.
    pub fn parse(text: &str) -> Result<Option<Self>, StatusCode> {
        if text.is_empty() {
            return Ok(None);
        }
        if text.len() > MAX_RANGE_BYTES {
            return Err(StatusCode::BadIndexRangeInvalid);
        }
        let spans: Option<_> = text.split(',').map(parse_span).collect();
        spans.map(|spans| Some(Self(spans))).ok_or(StatusCode::BadIndexRangeInvalid)
    }

    /// The part of `value` in this range. A span that runs past the end is cut short; one that starts
    /// past the end gives BadIndexRangeNoData. Part of an array is an array, even of one element.
    pub fn apply(&self, value: &Variant) -> Result<Variant, StatusCode> {
        let part = match (value, &*self.0) {
            (Variant::Array(array), spans) => part_of_array(array, spans),
            (_, [span]) => part_of_string(value, span),
            _ => None,
        };
        part.ok_or(StatusCode::BadIndexRangeNoData)
    }

    pub fn heap_bytes(&self) -> usize {
        size_of_val(&*self.0)
    }
}

fn parse_span(text: &str) -> Option<Range<usize>> {
    let (first, last) = match text.split_once(':') {
        Some((first, last)) => (parse_index(first)?, parse_index(last)?),
        None => (parse_index(text)?, parse_index(text)?),
    };
    if text.contains(':') && first >= last {
        return None;
    }
    // No value is this long, so lowering an index to it changes no result.
    let lowered = |index: u64| index.min(i32::MAX as u64) as usize;
    Some(lowered(first)..lowered(last) + 1)
}

fn parse_index(text: &str) -> Option<u64> {
    // `parse` alone would take a plus sign.
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().ok())?
}

fn cut_to(length: usize, span: &Range<usize>) -> Option<Range<usize>> {
    (span.start < length).then(|| span.start..span.end.min(length))
}

fn part_of_string(value: &Variant, span: &Range<usize>) -> Option<Variant> {
    match value {
        Variant::String(text) => {
            let part: String = text.as_ref().chars().skip(span.start).take(span.len()).collect();
            (!part.is_empty()).then(|| part.into())
        }
        Variant::ByteString(bytes) => {
            let bytes: &[u8] = bytes.as_ref();
            let part = bytes.get(cut_to(bytes.len(), span)?)?;
            Some(ByteString::from(part.to_vec()).into())
        }
        _ => None,
    }
}

fn part_of_array(array: &Array, spans: &[Range<usize>]) -> Option<Variant> {
    let lengths = lengths(array)?;
    let (outer, inner) = spans.split_at_checked(lengths.len())?;
    let outer: Vec<_> =
        lengths.iter().zip(outer).map(|(length, span)| cut_to(*length, span)).collect::<Option<_>>()?;

    // The last dimension varies fastest in `values`.
    let mut positions = vec![0];
    for (length, span) in lengths.iter().zip(&outer) {
        positions = positions.iter().flat_map(|row| span.clone().map(move |at| row * length + at)).collect();
    }
    let picked = positions.iter().filter_map(|at| array.values.get(*at));
    let values = match inner {
        [] => picked.cloned().collect(),
        [span] => parts_of_strings(picked, array.value_type, span)?,
        _ => return None,
    };
    let dimensions = (outer.len() > 1).then(|| outer.iter().map(|span| span.len() as u32).collect());
    Some(Variant::Array(Box::new(Array { value_type: array.value_type, values, dimensions })))
}

/// The length of each dimension, unless they disagree with the number of values.
fn lengths(array: &Array) -> Option<Vec<usize>> {
    let lengths: Vec<usize> = match array.dimensions.as_deref() {
        None | Some([]) => vec![array.values.len()],
        Some(dimensions) => dimensions.iter().map(|length| *length as usize).collect(),
    };
    let count = lengths.iter().try_fold(1_usize, |count, length| count.checked_mul(*length))?;
    (count == array.values.len()).then_some(lengths)
}

/// A string that ends before the span keeps its place as a null. None if they all do.
fn parts_of_strings<'a>(
    strings: impl Iterator<Item = &'a Variant>,
    value_type: VariantScalarTypeId,
    span: &Range<usize>,
) -> Option<Vec<Variant>> {
    let null = match value_type {
        VariantScalarTypeId::String => Variant::from(UAString::null()),
        VariantScalarTypeId::ByteString => Variant::from(ByteString::null()),
        _ => return None,
    };
    let parts: Vec<_> =
        strings.map(|string| part_of_string(string, span).unwrap_or_else(|| null.clone())).collect();
    parts.iter().any(|part| *part != null).then_some(parts)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn part(value: impl Into<Variant>, range: &str) -> Result<Variant, StatusCode> {
        IndexRange::parse(range).unwrap().unwrap().apply(&value.into())
    }

    fn bytes(bytes: &[u8]) -> ByteString {
        bytes.to_vec().into()
    }

    fn matrix(values: impl IntoIterator<Item = i32>, dimensions: &[u32]) -> Variant {
        Variant::Array(Box::new(Array {
            value_type: VariantScalarTypeId::Int32,
            values: values.into_iter().map(Variant::from).collect(),
            dimensions: Some(dimensions.to_vec()),
        }))
    }

    #[test]
    fn only_indexes_and_rising_pairs_are_ranges() {
        assert_eq!(IndexRange::parse(""), Ok(None));
        for good in ["0", "6", "007", "5:7", "1,1", "1:2,0:1", "0:4294967295", "4294967296:4294967297"] {
            assert!(matches!(IndexRange::parse(good), Ok(Some(_))), "{good}");
        }
        let long = "0,".repeat(MAX_RANGE_BYTES / 2) + "0";
        let bad = ["7:5", "5:5", "-1", "+1", " 1", "1 ", "1, 2", "6.0", "1:", ":1", ":", ",", "1,", "1:2:3"];
        for bad in bad.into_iter().chain(["a", "٣", "99999999999999999999999", &long]) {
            assert_eq!(IndexRange::parse(bad), Err(StatusCode::BadIndexRangeInvalid), "{bad}");
        }
    }

    #[test]
    fn an_array_gives_as_much_of_the_range_as_it_has() {
        let all = vec![10, 11, 12, 13, 14];
        assert_eq!(part(all.clone(), "0:2"), Ok(vec![10, 11, 12].into()));
        assert_eq!(part(all.clone(), "4"), Ok(vec![14].into()));
        assert_eq!(part(all.clone(), "3:7"), Ok(vec![13, 14].into()));
        assert_eq!(part(all.clone(), "0:18446744073709551615"), Ok(all.into()));
    }

    #[test]
    fn a_matrix_gives_a_block() {
        assert_eq!(part(matrix(0..12, &[3, 4]), "1:2,0:1"), Ok(matrix([4, 5, 8, 9], &[2, 2])));
        assert_eq!(part(matrix(0..12, &[3, 4]), "2:9,2:9"), Ok(matrix([10, 11], &[1, 2])));
        assert_eq!(part(matrix(0..12, &[2, 3, 2]), "1,1:2,1"), Ok(matrix([9, 11], &[1, 2, 1])));
    }

    #[test]
    fn strings_are_cut_by_character_and_byte_strings_by_byte() {
        assert_eq!(part("Тепло", "1:2"), Ok("еп".into()));
        assert_eq!(part("Тепло", "4:9"), Ok("о".into()));
        assert_eq!(part(bytes(&[1, 2, 3]), "1:9"), Ok(bytes(&[2, 3]).into()));
    }

    #[test]
    fn a_further_dimension_cuts_each_string_of_an_array() {
        let words = || ["pressure", "gas", "water"].map(UAString::from).to_vec();
        assert_eq!(part(words(), "1"), Ok(vec![UAString::from("gas")].into()));
        assert_eq!(part(words(), "1:2,0:1"), Ok(["ga", "wa"].map(UAString::from).to_vec().into()));
        assert_eq!(part(words(), "0:1,5:9"), Ok(vec!["ure".into(), UAString::null()].into()));
        let blobs = vec![bytes(&[1]), bytes(&[2, 3])];
        assert_eq!(part(blobs, "0:1,1"), Ok(vec![ByteString::null(), bytes(&[3])].into()));
    }

    #[test]
    fn a_range_that_touches_nothing_has_no_data() {
        let words = Variant::from(vec![UAString::from("gas")]);
        let cases = [
            (vec![1, 2].into(), "2"),
            (vec![1, 2].into(), "4294967296"),
            (vec![1, 2].into(), "0,0"),
            (Vec::<i32>::new().into(), "0"),
            (matrix(0..4, &[2, 2]), "0"),
            (matrix(0..4, &[2, 2]), "0,2"),
            (matrix(0..3, &[2, 2]), "0,0"),
            (matrix([], &[u32::MAX, u32::MAX, 0]), "0:4000000000,0:4000000000,0"),
            ("Тепло".into(), "5"),
            ("gas".into(), "0,0"),
            (UAString::null().into(), "0"),
            (bytes(&[1]).into(), "1:2"),
            (words.clone(), "0,3"),
            (words, "0,0,0"),
            (1.5.into(), "0"),
            (Variant::Empty, "0"),
        ];
        for (value, range) in cases {
            assert_eq!(part(value.clone(), range), Err(StatusCode::BadIndexRangeNoData), "{value:?} {range}");
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn a_pair_picks_the_elements_between_its_ends(first in 0..9, last in 0..12, length in 0..9) {
            let wanted: Vec<i32> = (0..length).filter(|at| (first..=last).contains(at)).collect();
            let expected = match (first < last, wanted.is_empty()) {
                (false, _) => Err(StatusCode::BadIndexRangeInvalid),
                (true, true) => Err(StatusCode::BadIndexRangeNoData),
                (true, false) => Ok(wanted.into()),
            };
            let array = Variant::from((0..length).collect::<Vec<i32>>());
            let range = IndexRange::parse(&format!("{first}:{last}"));
            prop_assert_eq!(range.and_then(|range| range.unwrap().apply(&array)), expected);
        }

        #[test]
        fn text_with_any_other_character_is_refused(before in "[0-9:,]{0,4}", other in "[^0-9:,]") {
            let text = format!("{before}{other}1");
            prop_assert_eq!(IndexRange::parse(&text), Err(StatusCode::BadIndexRangeInvalid));
        }
    }
}
