//! The example files, saved as editors and spreadsheets save them, mean what the clean ones do.

use crate::cli::meterua;

const SITE: &str = include_str!("../../config/meterua.toml");
const FLEET: &str = include_str!("../../config/fleet.toml");
const METERS: &str = include_str!("../../config/meters.csv");

/// What `check` answers for each content of `name`, in one folder.
fn check<const N: usize>(name: &str, contents: [&[u8]; N]) -> [(i32, String, String); N] {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("site.toml"), FLEET).unwrap();
    contents.map(|content| {
        std::fs::write(folder.path().join(name), content).unwrap();
        meterua(folder.path(), &["check", "--config", "site.toml"])
    })
}

fn assert_same(name: &str, clean: &str, saved: &[u8]) {
    assert_ne!(clean.as_bytes(), saved, "the form changes nothing");
    let [clean, saved] = check(name, [clean.as_bytes(), saved]);
    assert_eq!(clean.0, 0, "{}", clean.2);
    assert_eq!(clean, saved);
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn windows_1251(text: &str) -> Vec<u8> {
    encoding_rs::WINDOWS_1251.encode(text).0.into_owned()
}

fn replaced(text: &str, pairs: &[(&str, &str)]) -> String {
    pairs.iter().fold(text.to_owned(), |text, (from, to)| text.replace(from, to))
}

/// One test for each form.
macro_rules! forms {
    ($name:literal, $clean:ident; $($test:ident: $save:expr;)*) => {$(
        #[test]
        fn $test() {
            let save: fn(&str) -> _ = $save;
            assert_same($name, $clean, &Vec::<u8>::from(save($clean)));
        }
    )*};
}

macro_rules! common_forms {
    ($name:literal, $clean:ident) => {
        forms! { $name, $clean;
            with_a_byte_order_mark: |text| format!("\u{FEFF}{text}");
            in_utf16_little_endian: |text| utf16(&format!("\u{FEFF}{text}"), u16::to_le_bytes);
            in_utf16_big_endian: |text| utf16(&format!("\u{FEFF}{text}"), u16::to_be_bytes);
            in_utf16_without_a_mark: |text| utf16(text, u16::to_le_bytes);
            in_windows_1251: windows_1251;
            with_crlf: |text| text.replace('\n', "\r\n");
            in_any_letter_case: |text| replaced(text, &[("im2300", "IM2300"), ("rsg45", "Rsg45"), ("tcp", "TCP")]);
            with_cyrillic_models: |text| replaced(text, &[("im2300", "ИМ2300"), ("ivk102", "ИВК-102")]);
        }
    };
}

mod toml {
    use super::*;

    common_forms!("site.toml", SITE);
}

mod csv {
    use super::*;

    fn russian_excel(text: &str) -> String {
        replaced(text, &[(",", ";"), (".5s", ",5s")])
    }

    common_forms!("meters.csv", METERS);
    forms! { "meters.csv", METERS;
        with_semicolons: |text| text.replace(',', ";");
        with_tabs: |text| text.replace(',', "\t");
        with_decimal_commas: russian_excel;
        with_empty_rows: |text| text.replace('\n', "\n,,,,,,,,\n\n");
        with_a_title: |text| format!("Узлы учёта, корпус 2\n\n{text}");
        with_all_at_once: |text| windows_1251(&format!("Узлы учёта;;\n;;\n{}", russian_excel(text)).replace('\n', "\r\n"));
    }
}

#[test]
fn where_the_meaning_is_unclear_the_message_names_the_cause() {
    let cases = [
        (
            "site.toml",
            SITE,
            "\"data\"",
            r#""C:\data\meterua""#,
            &["site.toml:7:", "backslash", "single quotes"][..],
        ),
        ("site.toml", SITE, "\"data\"", r#""C:\temp\new""#, &["site.toml:7:", "backslash"]),
        ("site.toml", SITE, "poll =", "pol =", &["did you mean \"poll\""]),
        ("site.toml", SITE, "water1", "heat1", &["heat1", "already"]),
        ("site.toml", SITE, "unit = 2", "unit = 1", &["duplicate unit id 1"]),
        ("site.toml", SITE, "line = \"plant-network\"", "line = \"plant\"", &["line", "\"plant\""]),
        ("site.toml", SITE, "Europe/Moscow", "Europe/Moskow", &["site.toml:9:", "Europe/Moscow"]),
        ("meters.csv", METERS, ",unit,", ",unti,", &["meters.csv:1:", "did you mean \"unit\""]),
        ("meters.csv", METERS, "вода1", "тепло1", &["meters.csv:3:", "тепло1"]),
        ("meters.csv", METERS, "ivk102,2", "ivk102,1", &["meters.csv:3:", "duplicate unit id 1"]),
        (
            "meters.csv",
            METERS,
            "вода1,котельная",
            "вода1,котелная",
            &["meters.csv:3:", "did you mean \"котельная\""],
        ),
    ];
    for (name, clean, from, to, words) in cases {
        let [(code, _, error)] = check(name, [clean.replace(from, to).as_bytes()]);
        assert!(code == 2 && words.iter().all(|word| error.contains(word)), "{to}: {error}");
    }
}
