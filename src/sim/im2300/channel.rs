//! Passport slots, and the manual's tables of channel names.

pub(super) const SLOTS: usize = 31;

pub(super) const T: u8 = 0x08;
pub(super) const P: u8 = 0x10;
pub(super) const QO: u8 = 0x28;
pub(super) const QM: u8 = 0x38;
pub(super) const GM: u8 = 0x40;
pub(super) const QT: u8 = 0x58;
pub(super) const WT: u8 = 0x60;
pub(super) const TM: u8 = 0x68;
pub(super) const TS: u8 = 0x78;
pub(super) const DT: u8 = 0xE8;
const DGM: u8 = 0x41;
const DQT: u8 = 0x59;

const CELSIUS: u8 = 0x2D;
const MPA: u8 = 0x13;
const M3_PER_HOUR: u8 = 0x91;
const TONNES_PER_HOUR: u8 = 0x82;
const TONNES: u8 = 0x42;
const GCAL: u8 = 0x21;
const GCAL_PER_HOUR: u8 = 0x27;
const HOURS: u8 = 0xA2;

/// Table 3, with the two codes that it leaves out.
#[rustfmt::skip]
const NAMES: [(u8, &str); 51] = [
    (T, "T"), (P, "P"), (0x18, "dP"), (0x20, "H"), (QO, "Qo"), (0x30, "Go"), (0x31, "dGo"),
    (QM, "Qm"), (GM, "Gm"), (DGM, "dGm"), (0x48, "Qn"), (0x50, "Gn"), (0x51, "dGn"), (QT, "Qt"),
    (DQT, "dQt"), (WT, "Wt"), (TM, "tm"), (0x70, "Pa"), (TS, "ts"), (0x80, "Sw"), (0x88, "Pb"),
    (0x90, "L"), (0x98, "N"), (0xA0, "Gf"), (0xA1, "Kpr"), (0xA8, "Qd"), (0xB0, "Ge"),
    (0xB1, "dGe"), (0xB2, "Np"), (0xB8, "Gr"), (0xB9, "Ron"), (0xC0, "Ro"), (0xC1, "Ef"),
    (0xC2, "Vb"), (0xC8, "Me"), (0xC9, "Fi"), (0xD0, "N"), (0xD1, "Nm"), (0xD2, "V"), (0xD3, "dL"),
    (0xD4, "G"), (0xD5, "M"), (0xD7, "U"), (0xD8, "I"), (0xD9, "R"), (0xE0, "F"), (0xE1, "n"),
    (DT, "dT"), (0xF0, "Qw"), (0xF8, "Gw"), (0xF9, "dGw"),
];

/// Volumes, masses, heat, electrical energy, their differences, and pulses.
const COUNTERS: [u8; 13] = [0x30, 0x31, GM, DGM, 0x50, 0x51, QT, DQT, 0xB0, 0xB1, 0xB2, 0xF8, 0xF9];

/// Table 7: the name codes and ordinals in the Vzljot record and in the registers from 0xC002.
#[rustfmt::skip]
pub(super) const PREDEFINED: [(u8, u8); 36] = [
    (QT, 1), (QT, 2), (QT, 3), (QT, 4), (DQT, 1), (DQT, 3), (WT, 1), (WT, 2), (WT, 3), (WT, 4),
    (T, 1), (T, 2), (T, 3), (T, 4), (QO, 1), (QO, 2), (QO, 3), (QO, 4),
    (QM, 1), (QM, 2), (QM, 3), (QM, 4), (GM, 1), (GM, 2), (GM, 3), (GM, 4), (DGM, 1), (DGM, 3),
    (P, 1), (P, 2), (P, 3), (P, 4), (TS, 1), (TM, 1), (TM, 2), (T, 5),
];

/// Section 2.4: the quantities whose units are in the registers from 0x012B.
pub(super) const UNIT_BLOCK: [u8; 11] = [P, QO, 0x30, QM, GM, 0x48, 0x50, 0x70, 0x18, QT, WT];

pub(super) const HEAT_METER: [Channel; 15] = [
    Channel::new(T, 1, CELSIUS),
    Channel::new(T, 2, CELSIUS),
    Channel::new(DT, 1, CELSIUS),
    Channel::new(P, 1, MPA),
    Channel::new(P, 2, MPA),
    Channel::new(QO, 1, M3_PER_HOUR),
    Channel::new(QO, 2, M3_PER_HOUR),
    Channel::new(QM, 1, TONNES_PER_HOUR),
    Channel::new(QM, 2, TONNES_PER_HOUR),
    Channel::new(GM, 1, TONNES),
    Channel::new(GM, 2, TONNES),
    Channel::new(QT, 1, GCAL),
    Channel::new(WT, 1, GCAL_PER_HOUR),
    Channel::new(TS, 1, HOURS),
    Channel::new(TM, 1, HOURS),
];

/// Units that are not the first of their quantity: kPa, kg/h, kg and GJ.
pub(super) fn other_unit(unit: u8) -> u8 {
    match unit {
        MPA => 0x14,
        TONNES_PER_HOUR => 0x81,
        TONNES => 0x41,
        GCAL => 0x22,
        _ => unit,
    }
}

pub(super) fn wide() -> Vec<Channel> {
    [(T, CELSIUS), (P, MPA), (QO, M3_PER_HOUR), (QM, TONNES_PER_HOUR)]
        .into_iter()
        .flat_map(|(name, unit)| (1..=8).map(move |ordinal| Channel::new(name, ordinal, unit)))
        .take(SLOTS)
        .collect()
}

/// A passport slot, in the codes of the manual's tables 3 and 4.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Channel {
    pub name: u8,
    /// The 2 of `T2`.
    pub ordinal: u8,
    pub unit: u8,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Behaviour {
    Unused,
    Analog,
    Counter,
    Timer,
}

impl Channel {
    pub const UNUSED: Channel = Channel::new(0, 0, 0);

    pub const fn new(name: u8, ordinal: u8, unit: u8) -> Self {
        Self { name, ordinal, unit }
    }

    pub(super) fn behaviour(self) -> Behaviour {
        match self.name {
            0 => Behaviour::Unused,
            TS | TM => Behaviour::Timer,
            name if COUNTERS.contains(&name) => Behaviour::Counter,
            _ => Behaviour::Analog,
        }
    }
}

/// The slots in use and their names. An unknown or repeated name becomes `Channel1` and so on.
pub(super) fn labels(channels: &[Channel]) -> Vec<(usize, String)> {
    let mut labels: Vec<(usize, String)> = Vec::new();
    for (slot, channel) in channels.iter().enumerate().filter(|(_, channel)| channel.name != 0) {
        let label = NAMES
            .iter()
            .find(|(code, _)| *code == channel.name)
            .map(|(_, name)| format!("{name}{}", channel.ordinal))
            .filter(|label| labels.iter().all(|(_, earlier)| earlier != label));
        labels.push((slot, label.unwrap_or_else(|| format!("Channel{}", slot + 1))));
    }
    labels
}
