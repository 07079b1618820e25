//! The input registers. Those that are unused or only for debugging read 0.

use super::plant::FLOW_UNIT;
use super::{Ivk102, LATEST};

/// By pulse input: the whole and the fractional part of its total.
pub(super) const TOTAL_PARTS: [[u32; 2]; 2] = [[332_823, 349_193], [332_855, 349_211]];
/// Settings by pulse input, and by output.
const PULSES_A_LITRE: [u32; 2] = [449_209, 449_251];
const FLOW_LIMITS: [[u32; 2]; 2] = [[449_211, 449_213], [449_255, 449_257]];
const PRESSURE_LIMITS: [[u32; 2]; 2] = [[449_259, 449_263], [449_261, 449_265]];
/// In mA, by the value of 400014.
const CURRENT_RANGES: [(f64, f64); 3] = [(0.0, 5.0), (0.0, 20.0), (4.0, 20.0)];
/// 2020-01-01, from which the meter has been accumulating.
const COMMISSIONED: u32 = 1_577_836_800;

impl Ivk102 {
    pub(super) fn input(&self, logical: u32) -> u32 {
        if let Some(bits) = self.pinned.get(&logical) {
            return *bits;
        }
        let float = |value: f64| (value as f32).to_bits();
        let newest = self.config.firmware >= 11;
        let last_change = self.changes.len() - 1;
        match logical {
            300_001 => self.config.mode as u32,
            300_005 => self.current_state(),
            300_007 => self.flow_state(0),
            300_019 => self.flow_state(1),
            300_020 | 300_021 => {
                let flows = u32::from(self.flow_state(0) != 0) << 3 | u32::from(self.flow_state(1) != 0) << 5;
                self.pressure_state(usize::from(logical == 300_021)) | flows
            }
            316_385 => {
                let flows = self.flow_state(0) << 4 | self.flow_state(1) << 6;
                flows | self.pressure_state(0) << 8 | self.pressure_state(1) << 10
            }
            316_389..=316_392 => self.rings[logical as usize - 316_389].newest_position() as u32,
            316_393 if newest => last_change as u32,
            316_394 => 3,
            316_406 => self.wall() % 60,
            316_407 => self.wall() / 60 % 60,
            // Checksums of the firmware, the calibration and the settings.
            316_412 => 0x5A3C,
            316_413 => 0x1B07,
            316_414 => self.settings.values().fold(0, |sum, bits| (sum + bits % 65_521) % 65_521),
            332_795 => (self.now as u32).clamp(COMMISSIONED, LATEST) - COMMISSIONED,
            // Seconds spent in each fault: 600, 1200 and so on, so that each can be told apart.
            332_797..=332_811 => (logical - 332_795) * 300,
            332_813 if newest => 5400,
            332_823 => self.whole_litres(0),
            332_855 => self.whole_litres(1),
            332_833..=332_839 => self.rings[(logical as usize - 332_833) / 2].newest_stamp(),
            332_841 if newest => self.changes[last_change].stamp,
            332_819 => (self.current() / 20.0 * 45_864.0) as u32,
            349_159 => float(self.current()),
            349_163 => float(self.pressure()),
            349_177 => float(self.frequency(0)),
            349_179 => float(self.plant.flow(0, self.now)),
            349_193 => self.litre_fraction(0).to_bits(),
            349_207 => float(self.frequency(1)),
            349_209 => float(self.plant.flow(1, self.now)),
            349_211 => self.litre_fraction(1).to_bits(),
            _ => 0,
        }
    }

    pub(super) fn whole_litres(&self, input: usize) -> u32 {
        self.plant.total(input, self.now) as u32
    }

    /// Rounding must not make it 1.
    pub(super) fn litre_fraction(&self, input: usize) -> f32 {
        (self.plant.total(input, self.now).fract() as f32).min(0.999_999)
    }

    fn float_setting(&self, logical: u32) -> f64 {
        f32::from_bits(self.setting(logical)).into()
    }

    fn pressure(&self) -> f64 {
        self.plant.pinned_pressure.unwrap_or(self.plant.pressure(self.now))
    }

    fn frequency(&self, input: usize) -> f64 {
        self.plant.flow(input, self.now) / FLOW_UNIT * self.float_setting(PULSES_A_LITRE[input])
    }

    fn current_range(&self) -> (f64, f64) {
        CURRENT_RANGES[self.setting(400_014) as usize]
    }

    fn current(&self) -> f64 {
        let (low, high) = self.current_range();
        let (zero, full) = (self.float_setting(449_173), self.float_setting(449_177));
        low + (high - low) * (self.pressure() - zero) / (full - zero)
    }

    fn current_state(&self) -> u32 {
        let (current, (low, high)) = (self.current(), self.current_range());
        let margin = if high < 20.0 { 0.5 } else { 1.0 };
        let beyond_measuring = current > high + margin || (low > 0.0 && current < low - 1.0);
        range_state(current, [low, high]) | u32::from(beyond_measuring) << 7
    }

    fn flow_state(&self, input: usize) -> u32 {
        range_state(self.plant.flow(input, self.now), FLOW_LIMITS[input].map(|at| self.float_setting(at)))
    }

    fn pressure_state(&self, output: usize) -> u32 {
        range_state(self.pressure(), PRESSURE_LIMITS[output].map(|at| self.float_setting(at)))
    }
}

/// 1 above the range, 2 below it.
fn range_state(value: f64, [low, high]: [f64; 2]) -> u32 {
    if value > high { 1 } else { u32::from(value < low) * 2 }
}
