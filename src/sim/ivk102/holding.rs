//! Reading and writing holding registers: access modes, limits, and what a write sets off.

use super::archive::instant;
use super::modbus::Kind;
use super::records::CHANGES_CAPACITY;
use super::settings::{self, CLOCK, CLOCK_CLEARING, CONTRACT_DAY, CONTRACT_HOUR, CORRECTION, MAY_CLEAR};
use super::{Change, Ivk102, Mode};
use crate::sim::pdu::Exception;

/// The manual's "no access".
pub(super) const NO_ACCESS: Exception = Exception::Function;

impl Ivk102 {
    pub(super) fn setting(&self, logical: u32) -> u32 {
        self.settings.get(&logical).copied().unwrap_or(0)
    }

    pub(super) fn holding(&self, logical: u32) -> u32 {
        let old = self.config.firmware < 10;
        match logical {
            CLOCK | CLOCK_CLEARING => self.wall(),
            CORRECTION => Kind::Signed.bits(self.slew.round().clamp(-600.0, 600.0)),
            432_785 if old => self.whole_litres(0),
            432_795 if old => self.whole_litres(1),
            449_235 if old => self.litre_fraction(0).to_bits(),
            449_253 if old => self.litre_fraction(1).to_bits(),
            _ => self.setting(logical),
        }
    }

    /// Writes all of the values, or none.
    pub(super) fn write(&mut self, values: &[(u32, u32)]) -> Result<(), Exception> {
        let may_clear = values.contains(&(MAY_CLEAR, 1));
        let mut logged = Vec::new();
        for &(logical, bits) in values {
            if self.check(logical, bits, may_clear)? == Mode::Service && self.config.firmware >= 11 {
                logged.push(Change { stamp: self.wall(), address: (logical - 400_001) as u16, value: bits });
            }
        }
        if self.changes.len() + logged.len() > CHANGES_CAPACITY {
            return Err(NO_ACCESS);
        }
        self.changes.extend(logged);
        values.iter().for_each(|&(logical, bits)| self.apply(logical, bits));
        Ok(())
    }

    /// Returns the register's access level.
    fn check(&self, logical: u32, bits: u32, may_clear: bool) -> Result<Mode, Exception> {
        let (mut level, limits) = settings::rule(self.config.firmware, logical).ok_or(Exception::Address)?;
        let summer = || self.config.zone.to_offset_info(instant(self.now as i64)).dst().is_dst();
        if logical == settings::SUMMER_TIME && self.config.firmware < 11 && summer() {
            level = Mode::Service;
        }
        if self.config.mode < level {
            return Err(NO_ACCESS);
        }
        // The limits are rounded as the register is, so that a limit itself is accepted.
        let kind = Kind::of(logical);
        let [low, high] = [limits.start(), limits.end()].map(|limit| kind.value(kind.bits(*limit)));
        if !(low..=high).contains(&kind.value(bits)) {
            return Err(Exception::Value);
        }
        let keeps_archives = logical == CLOCK || (logical == CLOCK_CLEARING && !may_clear);
        if keeps_archives && self.config.mode > Mode::Work && self.collides_with_archives(bits) {
            return Err(NO_ACCESS);
        }
        Ok(level)
    }

    fn collides_with_archives(&self, wall: u32) -> bool {
        let mut newest = self.rings.iter().filter_map(|ring| ring.records.back());
        self.config.firmware >= 10 && newest.any(|record| wall <= record.stamp)
    }

    fn apply(&mut self, logical: u32, bits: u32) {
        let value = Kind::of(logical).value(bits);
        match (logical, bits) {
            (CLOCK | CLOCK_CLEARING, _) => self.write_clock(bits),
            (CORRECTION, _) => self.slew = value,
            (400_022, 1) => (0..2).for_each(|input| self.plant.set_total(input, self.now, 0.0)),
            (400_023, 1) => self.clear_archives(),
            (400_024, 1) => {
                self.settings = settings::defaults(self.config.firmware, self.config.serial);
                self.skip_records();
                if self.config.firmware >= 11 {
                    self.clear_archives();
                }
            }
            (432_785 | 432_795, _) => self.plant.set_total(usize::from(logical == 432_795), self.now, value),
            (449_235 | 449_253, _) => {
                let input = usize::from(logical == 449_253);
                self.plant.set_total(input, self.now, f64::from(self.whole_litres(input)) + value);
            }
            // Commands and unused registers keep reading 0.
            (400_008 | 400_022..=400_024 | 400_044 | 400_050 | MAY_CLEAR, _) => {}
            (416_385..=416_388 | 416_394 | 416_395, _) | (400_043, 0) => {}
            _ => {
                self.settings.insert(logical, bits);
                if matches!(logical, CONTRACT_HOUR | CONTRACT_DAY) {
                    self.skip_records();
                }
            }
        }
    }

    fn write_clock(&mut self, wall: u32) {
        if self.config.mode == Mode::Work {
            self.slew = f64::from(wall) - f64::from(self.wall());
            return;
        }
        if self.collides_with_archives(wall) {
            self.clear_archives();
        } else if self.config.recording {
            let calendar = self.calendar();
            for ring in &mut self.rings {
                ring.note_step(&calendar, &self.plant, self.now, wall.into());
            }
        }
        if let Some(time) = self.calendar().utc(wall.into()) {
            self.step_to(time as f64);
        }
    }
}
