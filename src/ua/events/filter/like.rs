//! The patterns of Like. `%` is any text, `_` any one character, `[a-cx]` one of a list, `[^a-cx]` one
//! that is not in it, and `\` makes the next character ordinary. Case matters.

use super::limits::{MAX_PATTERN_LENGTH, OutOfSteps, Steps};

enum Piece<'a> {
    AnyText,
    AnyCharacter,
    Character(char),
    List { members: &'a str, negated: bool },
}

impl Piece<'_> {
    fn accepts(&self, character: char) -> bool {
        match *self {
            Self::AnyText | Self::AnyCharacter => true,
            Self::Character(wanted) => wanted == character,
            Self::List { members, negated } => is_member(character, members) != negated,
        }
    }
}

/// False if it is too long, ends in a lone `\`, or has a list that is empty or not closed.
pub fn is_pattern(mut pattern: &str) -> bool {
    if pattern.chars().nth(MAX_PATTERN_LENGTH).is_some() {
        return false;
    }
    while let Some((_, rest)) = first_token(pattern) {
        pattern = rest;
    }
    pattern.is_empty()
}

/// On a mismatch the latest `%` takes one more character. Earlier ones never need to, since whatever
/// they could take the latest can take too. So the cost is at most the product of the two lengths.
pub fn matches(mut text: &str, mut pattern: &str, steps: &mut Steps) -> Result<bool, OutOfSteps> {
    // The pattern after the latest `%`, and the text that this `%` has not taken.
    let mut retry = None;
    loop {
        let token = first_token(pattern);
        steps.spend(token.as_ref().map_or(1, |(_, rest)| pattern.len() - rest.len()))?;
        match (token, first_character(text)) {
            (Some((Piece::AnyText, "")), _) | (None, None) => return Ok(true),
            (Some((Piece::AnyText, rest)), _) => {
                pattern = rest;
                retry = Some((pattern, text));
            }
            (Some((token, rest)), Some((character, after))) if token.accepts(character) => {
                (pattern, text) = (rest, after);
            }
            _ => {
                retry = retry.and_then(|(pattern, text)| Some((pattern, first_character(text)?.1)));
                let Some(again) = retry else { return Ok(false) };
                (pattern, text) = again;
            }
        }
    }
}

fn first_character(text: &str) -> Option<(char, &str)> {
    let mut characters = text.chars();
    Some((characters.next()?, characters.as_str()))
}

fn first_unescaped(text: &str) -> Option<(char, &str)> {
    first_character(text.strip_prefix('\\').unwrap_or(text))
}

/// None at the end of the pattern, or at a fault in it.
fn first_token(pattern: &str) -> Option<(Piece<'_>, &str)> {
    match first_character(pattern)? {
        ('%', rest) => Some((Piece::AnyText, rest)),
        ('_', rest) => Some((Piece::AnyCharacter, rest)),
        ('[', rest) => list(rest),
        _ => first_unescaped(pattern).map(|(character, rest)| (Piece::Character(character), rest)),
    }
}

/// Reads from just after a `[`.
fn list(pattern: &str) -> Option<(Piece<'_>, &str)> {
    let negated = pattern.starts_with('^');
    let start = pattern.strip_prefix('^').unwrap_or(pattern);
    let mut rest = start;
    while !rest.starts_with(']') {
        rest = first_unescaped(rest)?.1;
    }
    let members = start.strip_suffix(rest).filter(|members| !members.is_empty())?;
    Some((Piece::List { members, negated }, rest.strip_prefix(']')?))
}

/// A `-` with nothing on one side of it is an ordinary member.
fn is_member(character: char, mut members: &str) -> bool {
    while let Some((first, rest)) = first_unescaped(members) {
        let (last, rest) = rest.strip_prefix('-').and_then(first_unescaped).unwrap_or((first, rest));
        if (first..=last).contains(&character) {
            return true;
        }
        members = rest;
    }
    false
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::sample::select;

    use super::*;

    fn like(text: &str, pattern: &str) -> bool {
        assert!(is_pattern(pattern), "{pattern}");
        matches(text, pattern, &mut Steps::new()).unwrap()
    }

    #[test]
    fn each_wildcard_matches_what_it_should_and_no_more() {
        let cases: [(&str, &[&str], &[&str]); 16] = [
            ("", &[""], &["a"]),
            ("heat", &["heat"], &["Heat", "heat1", "a heat", ""]),
            ("heat%", &["heat", "heat1.T1", "heat\n"], &["preheat"]),
            ("%as%", &["gas", "ash", "waste"], &["sa"]),
            ("%ab%abc", &["ababc", "abababc"], &["abc", "ababcd"]),
            ("T_", &["T1", "Tж"], &["T", "T12"]),
            ("5[%]", &["5%"], &["5", "50"]),
            ("5[_]", &["5_"], &["50"]),
            (r"\%\_\\\[", &[r"%_\["], &[r"a_\[", r"%a\["]),
            ("T[13-68]", &["T1", "T3", "T5", "T6", "T8"], &["T2", "T7", "T-", "T"]),
            ("T[^13-5]", &["T2", "T6", "T^"], &["T1", "T4", "T"]),
            ("[а-я]", &["ж"], &["Ж"]),
            ("[-a][a-]", &["--", "aa"], &["ba"]),
            (r"[\]a\-c]", &["]", "-", "c"], &["b", r"\"]),
            ("[a^]", &["^", "a"], &["b"]),
            (".*+?(x)$]", &[".*+?(x)$]"], &["ax]"]),
        ];
        for (pattern, matching, others) in cases {
            matching.iter().for_each(|text| assert!(like(text, pattern), "{text} {pattern}"));
            others.iter().for_each(|text| assert!(!like(text, pattern), "{text} {pattern}"));
        }
    }

    #[test]
    fn unfinished_and_overlong_patterns_are_refused() {
        assert!(is_pattern(&"ж".repeat(MAX_PATTERN_LENGTH)));
        for pattern in ["[", "a[bc", "[]", "[^]", r"a\", r"[a\]", &"a".repeat(MAX_PATTERN_LENGTH + 1)] {
            assert!(!is_pattern(pattern), "{pattern}");
        }
    }

    #[test]
    fn many_percent_signs_do_not_multiply_the_steps() {
        assert!(!like(&"a".repeat(10_000), &("%a".repeat(100) + "b")));
    }

    /// Pieces of a pattern, each with the characters of the test's alphabet that it stands for.
    const PIECES: [(&str, &str); 8] = [
        ("%", ""),
        ("%", ""),
        ("_", "abж%"),
        ("a", "a"),
        ("ж", "ж"),
        (r"\%", "%"),
        ("[a-c]", "ab"),
        ("[^a%]", "bж"),
    ];

    fn naive(text: &[char], pieces: &[(&str, &str)]) -> bool {
        match pieces {
            [] => text.is_empty(),
            [("%", _), rest @ ..] => (0..=text.len()).any(|taken| naive(&text[taken..], rest)),
            [(_, accepted), rest @ ..] => {
                text.first().is_some_and(|first| accepted.contains(*first)) && naive(&text[1..], rest)
            }
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 2000, ..crate::testing::seeded() })]

        #[test]
        fn matching_agrees_with_trying_every_split(
            text in "[abж%]{0,7}",
            pieces in vec(select(&PIECES[..]), 0..7),
        ) {
            let pattern: String = pieces.iter().map(|(piece, _)| *piece).collect();
            let characters: Vec<char> = text.chars().collect();
            prop_assert_eq!(like(&text, &pattern), naive(&characters, &pieces));
        }
    }
}
