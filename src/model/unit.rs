//! Units of measure: their symbols in both languages, and their identifiers.

use serde::{Deserialize, Serialize};

use super::Language;
use Code::{Own, Unece};

#[derive(Clone, Copy)]
enum Code {
    /// A common code of UNECE Recommendation 20.
    Unece(&'static str),
    /// UNECE has no code for it. These numbers are public, so they never change.
    Own(i32),
}

const UNITS: &[(&str, &str, Code)] = &[
    ("°C", "°C", Unece("CEL")),
    ("MPa", "МПа", Unece("MPA")),
    ("kPa", "кПа", Unece("KPA")),
    ("Pa", "Па", Unece("PAL")),
    ("bar", "бар", Unece("BAR")),
    ("kgf/cm²", "кгс/см²", Unece("E42")),
    ("kgf/m²", "кгс/м²", Unece("B40")),
    ("mmHg", "мм рт. ст.", Unece("HN")),
    ("Gcal", "Гкал", Unece("E11")),
    ("GJ", "ГДж", Unece("GV")),
    ("MJ", "МДж", Unece("3B")),
    ("m³", "м³", Unece("MTQ")),
    ("1000 m³", "тыс. м³", Unece("R9")),
    ("l", "л", Unece("LTR")),
    ("Nm³", "н. м³", Unece("NM3")),
    ("Nm³/h", "н. м³/ч", Unece("Q40")),
    ("kg", "кг", Unece("KGM")),
    ("t", "т", Unece("TNE")),
    ("kg/m³", "кг/м³", Unece("KMQ")),
    ("g/cm³", "г/см³", Unece("23")),
    ("t/m³", "т/м³", Unece("D41")),
    ("m", "м", Unece("MTR")),
    ("cm", "см", Unece("CMT")),
    ("mm", "мм", Unece("MMT")),
    ("km", "км", Unece("KMT")),
    ("m/s", "м/с", Unece("MTS")),
    ("cm/s", "см/с", Unece("2M")),
    ("mm/s", "мм/с", Unece("C16")),
    ("km/h", "км/ч", Unece("KMH")),
    ("V", "В", Unece("VLT")),
    ("mV", "мВ", Unece("2Z")),
    ("kV", "кВ", Unece("KVT")),
    ("mA", "мА", Unece("4K")),
    ("A", "А", Unece("AMP")),
    ("kA", "кА", Unece("B22")),
    ("Ω", "Ом", Unece("OHM")),
    ("Hz", "Гц", Unece("HTZ")),
    ("kHz", "кГц", Unece("KHZ")),
    ("kg/h", "кг/ч", Unece("E93")),
    ("t/h", "т/ч", Unece("E18")),
    ("g/s", "г/с", Unece("F29")),
    ("m³/h", "м³/ч", Unece("MQH")),
    ("l/s", "л/с", Unece("G51")),
    ("m³/min", "м³/мин", Unece("G53")),
    ("l/min", "л/мин", Unece("L2")),
    ("m³/d", "м³/сут", Unece("G52")),
    ("h", "ч", Unece("HUR")),
    ("min", "мин", Unece("MIN")),
    ("s", "с", Unece("SEC")),
    ("%", "%", Unece("P1")),
    ("kWh", "кВт·ч", Unece("KWH")),
    ("Wh", "Вт·ч", Unece("WHR")),
    ("MWh", "МВт·ч", Unece("MWH")),
    ("kW", "кВт", Unece("KWT")),
    ("W", "Вт", Unece("WTT")),
    ("MW", "МВт", Unece("MAW")),
    ("N·m", "Н·м", Unece("NU")),
    ("kN·m", "кН·м", Unece("B48")),
    ("kgf·m", "кгс·м", Unece("B38")),
    ("r/s", "об/с", Unece("RPS")),
    ("r/min", "об/мин", Unece("RPM")),
    ("1", "1", Unece("C62")),
    ("Gcal/h", "Гкал/ч", Own(1)),
    ("GJ/h", "ГДж/ч", Own(2)),
    ("MJ/h", "МДж/ч", Own(3)),
    ("1000 Nm³", "тыс. н. м³", Own(4)),
    ("1000 m³/h", "тыс. м³/ч", Own(5)),
    ("1000 Nm³/h", "тыс. н. м³/ч", Own(6)),
    ("Nm³/min", "н. м³/мин", Own(7)),
    ("1000 m³/d", "тыс. м³/сут", Own(8)),
    ("1000 r/min", "тыс. об/мин", Own(9)),
    ("pulse/l", "имп/л", Own(10)),
];

const UNECE_NAMESPACE: &str = "http://www.opcfoundation.org/UA/units/un/cefact";
const OWN_NAMESPACE: &str = "urn:meterua:units";

/// A unit, held as its symbol. Any text is a unit; the ones in the table also have an identifier.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Unit(String);

impl Unit {
    /// Knows a unit by its English or Russian symbol, also typed as `m3/h` or `кВт*ч`.
    pub fn new(symbol: &str) -> Self {
        let plain = |c| match c {
            '²' => '2',
            '³' => '3',
            '·' => '*',
            other => other,
        };
        let same = |known: &str| known.chars().map(plain).eq(symbol.trim().chars().map(plain));
        let known = UNITS.iter().find(|(en, ru, _)| same(en) || same(ru));
        Self(known.map_or(symbol.trim(), |(en, ..)| en).to_owned())
    }

    fn row(&self) -> Option<&'static (&'static str, &'static str, Code)> {
        UNITS.iter().find(|(en, ..)| *en == self.0)
    }

    pub fn symbol(&self, language: Language) -> &str {
        self.row().map_or(&self.0, |&(en, ru, _)| language.pick(en, ru))
    }

    /// The namespace and number that OPC UA knows the unit by; -1 where there is none.
    pub fn identifier(&self) -> (&'static str, i32) {
        match self.row().map(|row| row.2) {
            Some(Unece(code)) => (UNECE_NAMESPACE, code.bytes().fold(0, |id, b| id << 8 | i32::from(b))),
            Some(Own(id)) => (OWN_NAMESPACE, id),
            None => (OWN_NAMESPACE, -1),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn identifiers_are_unece_codes_or_our_own() {
        assert_eq!(Unit::new("°C").identifier(), (UNECE_NAMESPACE, 4_408_652));
        assert_eq!(Unit::new("Gcal/h").identifier(), (OWN_NAMESPACE, 1));
        assert_eq!(Unit::new("furlong").identifier().1, -1);
    }

    #[test]
    fn typed_and_russian_spellings_are_the_same_unit() {
        assert_eq!(Unit::new("м3/ч"), Unit::new("m³/h"));
        assert_eq!(Unit::new("m3/h").symbol(Language::Russian), "м³/ч");
    }
}
