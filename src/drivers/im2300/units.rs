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
        for symbol in MODBUS.iter().flat_map(|run| run.1) {
            assert_ne!(Unit::new(symbol).identifier().1, -1, "{symbol}");
        }
    }
}
