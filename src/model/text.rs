//! Words for people, in the two languages that meterua speaks.

use serde::{Deserialize, Serialize};

use super::Keyword;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
pub enum Language {
    #[default]
    English,
    Russian,
}

impl Keyword for Language {
    const WORDS: &[(&str, Self)] = &[("en", Self::English), ("ru", Self::Russian)];
}

impl Language {
    pub fn pick<T>(self, en: T, ru: T) -> T {
        match self {
            Self::English => en,
            Self::Russian => ru,
        }
    }
}

/// One message in English and in Russian.
#[derive(Debug, Clone, PartialEq, Eq, Default, Serialize, Deserialize)]
pub struct Text {
    pub en: String,
    pub ru: String,
}

impl Text {
    pub fn new(en: impl Into<String>, ru: impl Into<String>) -> Self {
        Self { en: en.into(), ru: ru.into() }
    }

    pub fn get(&self, language: Language) -> &str {
        language.pick(&self.en, &self.ru)
    }
}

/// Escapes control characters, so that outside text cannot forge a log line, move the cursor or
/// reverse what follows it.
pub fn printable(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() || matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}') {
            out.extend(c.escape_default());
        } else {
            out.push(c);
        }
    }
    out
}

/// Cuts it to at most `chars` characters, and frees the rest.
pub(super) fn shorten(text: &mut String, chars: usize) {
    if let Some((end, _)) = text.char_indices().nth(chars) {
        *text = text[..end].to_owned();
    }
}

/// Whether `typed` is the word `known`, in any letter case, with or without hyphens, or in Cyrillic.
pub fn same_word(known: &str, typed: &str) -> bool {
    let plain = |word: &str| -> String {
        let letters = word.to_lowercase().replace([' ', '-', '_', '\u{A0}'], "");
        letters.chars().map(|c| swap(c, "авгикмрстэ", "avgikmrste")).collect()
    };
    plain(known) == plain(typed)
}

/// In capitals, with each Cyrillic letter that looks like a Latin one replaced by it.
pub fn latin_lookalikes(text: &str) -> String {
    text.trim().to_uppercase().chars().map(|c| swap(c, "АВЕКМНОРСТХ", "ABEKMHOPCTX")).collect()
}

fn swap(c: char, from: &str, to: &str) -> char {
    from.chars().zip(to.chars()).find(|pair| pair.0 == c).map_or(c, |pair| pair.1)
}

#[cfg(test)]
mod tests {
    #[test]
    fn line_breaks_and_escapes_are_spelt_out_and_letters_stay() {
        assert_eq!(super::printable("ввод\n1\x1b[0m"), "ввод\\n1\\u{1b}[0m");
    }
}
