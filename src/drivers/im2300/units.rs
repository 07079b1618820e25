//! The IM2300's unit codes. An unknown code gives an empty symbol: a channel without a unit.

/// Runs of consecutive codes, by the first of each.
type Runs = &'static [(u8, &'static [&'static str])];

const MODBUS: Runs = &[
    (0x11, &["kgf/cm²", "kgf/m²", "MPa", "kPa", "mmHg"]),
    (0x21, &["Gcal", "GJ", "MJ"]),
    (0x27, &["Gcal/h", "GJ/h", "MJ/h"]),
    (0x2D, &["°C"]),
    (0x31, &["m³", "1000 m³", "l"]),
    (0x37, &["Nm³", "1000 Nm³"]),
    (0x41, &["kg", "t"]),
    (0x51, &["kg/m³", "g/cm³", "t/m³"]),
    (0x61, &["m", "cm", "mm", "km", "1"]),
    (0x68, &["m/s", "cm/s", "mm/s", "km/h"]),
    (0x71, &["V", "mV", "kV"]),
    (0x76, &["mA", "A", "kA"]),
    (0x7B, &["Ω"]),
    (0x7D, &["Hz", "kHz"]),
    (0x81, &["kg/h", "t/h", "g/s"]),
    (0x91, &["m³/h", "1000 m³/h", "l/s", "m³/min", "l/min"]),
    (0x97, &["Nm³/h", "1000 Nm³/h", "Nm³/min"]),
    (0x9C, &["m³/d", "1000 m³/d"]),
    (0xA2, &["h"]),
    (0xA5, &["%"]),
    (0xB1, &["kWh", "Wh", "MWh"]),
    (0xB7, &["kW", "W", "MW"]),
    (0xBD, &["N·m", "kN·m", "kgf·m"]),
    (0xC3, &["r/s", "r/min", "1000 r/min", "%"]),
    (0xFF, &["1"]),
];

/// Series K and Z, on code page 0.
const SERIES_K: Runs = &[
    (0x01, &["°C", "1"]),
    (0x11, &["kgf/cm²", "kgf/m²", "MPa", "kPa", "mmHg"]),
    (0x21, &["m", "cm"]),
    (0x24, &["Wh", "kWh", "MWh"]),
    (0x29, &["MJ"]),
    (0x31, &["m³", "1000 m³", "l"]),
    (0x41, &["kg", "t"]),
    (0x51, &["h"]),
    (0x61, &["Gcal"]),
    (0x67, &["W", "kW", "MW"]),
    (0x71, &["Gcal/h"]),
    (0x81, &["kg/h", "t/h"]),
    (0x91, &["m³/h", "1000 m³/h", "l/s"]),
    (0xA1, &["Nm³/h", "1000 Nm³/h"]),
    (0xB1, &["Nm³", "1000 Nm³"]),
    (0xC1, &["%"]),
    (0xD1, &["m³/d"]),
    (0xE1, &["kg/m³"]),
    (0xF3, &["A", "kA", "mA"]),
    (0xF7, &["Hz", "kHz"]),
];

/// Series A's passport counts units from 0 within each quantity. These are by name code.
const SERIES_A: &[(&[u8], &[&str])] = &[
    (&[0x08, 0xE8], &["°C"]),
    (&[0x10, 0x18, 0x70, 0x88], &["MPa", "kgf/cm²", "kgf/m²", "kPa", "mmHg"]),
    (&[0x28, 0xF0], &["m³/h", "1000 m³/h", "l/s", "m³/min"]),
    (&[0x30, 0x31, 0xF8, 0xF9], &["m³", "1000 m³", "l"]),
    (&[0x38], &["t/h", "kg/h", "g/s"]),
    (&[0x40, 0x41], &["t", "kg"]),
    (&[0x48], &["Nm³/h", "1000 Nm³/h", "Nm³/min"]),
    (&[0x50, 0x51, 0xB8], &["Nm³", "1000 Nm³"]),
    (&[0x58, 0x59], &["Gcal", "GJ", "MWh", "kWh"]),
    (&[0x60], &["Gcal/h", "GJ/h", "MW", "kW"]),
    (&[0xA8], &["m³/d", "1000 m³/d"]),
    (&[0xB0, 0xB1], &["kWh", "Wh", "MWh", "MJ"]),
    (&[0xD0, 0xD1], &["kW", "W", "MW"]),
    (&[0xB9, 0xC0], &["kg/m³", "g/cm³"]),
    (&[0x20, 0x90, 0xD3], &["m", "cm", "mm", "km"]),
    (&[0xC2, 0xD2], &["m/s", "cm/s", "mm/s", "km/h"]),
    (&[0xD5], &["N·m", "kN·m", "kgf·m"]),
    (&[0xD7], &["V", "mV", "kV"]),
    (&[0xD8], &["mA", "A", "kA"]),
    (&[0xD9], &["Ω"]),
    (&[0xE0], &["Hz", "kHz"]),
    (&[0xE1], &["r/s", "r/min"]),
    (&[0xC1, 0xC8, 0xC9], &["%"]),
    (&[0x80, 0x98, 0xA1, 0xB2], &["1"]),
];

pub fn series_a(name_code: u8, unit: u8) -> &'static str {
    let quantity = SERIES_A.iter().find(|(names, _)| names.contains(&name_code));
    quantity.and_then(|(_, symbols)| symbols.get(usize::from(unit))).copied().unwrap_or_default()
}

pub fn series_k(code: u8) -> &'static str {
    look_up(SERIES_K, code)
}

fn look_up(runs: Runs, code: u8) -> &'static str {
    let in_run = |(first, symbols): &(u8, &'static [&'static str])| {
        symbols.get(usize::from(code.checked_sub(*first)?))
    };
    runs.iter().find_map(in_run).copied().unwrap_or_default()
}

pub fn modbus(code: u8) -> &'static str {
    look_up(MODBUS, code)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Unit;

    #[test]
    fn codes_match_the_manuals_table() {
        let symbols = [0x13, 0x2D, 0x38, 0x95, 0xC6, 0x16, 0].map(modbus);
        assert_eq!(symbols, ["MPa", "°C", "1000 Nm³", "l/min", "%", "", ""]);
    }

    #[test]
    fn every_symbol_has_an_identifier() {
        for symbol in
            MODBUS.iter().chain(SERIES_K).flat_map(|run| run.1).chain(SERIES_A.iter().flat_map(|row| row.1))
        {
            assert_ne!(Unit::new(symbol).identifier().1, -1, "{symbol}");
        }
    }
}
