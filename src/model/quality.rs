//! How far a value can be trusted.

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    Good,
    Uncertain,
    Bad,
}

/// The numbers are stored, so they never change: below 16 Uncertain, from 16 Bad.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum State {
    Good = 0,
    /// Doubtful for no more exact reason; in history, a doubtful time stamp.
    Uncertain = 1,
    /// Outside the limits that the device has for it.
    OutsideLimits = 2,
    /// The device put a fallback in place of a measurement.
    Substitute = 3,
    /// Worked out from too little good data.
    SubNormal = 4,
    /// Recorded by another meter, in another unit, or under unknown programming.
    OtherSource = 5,
    /// The last value known; it may have changed since.
    Stale = 6,
    Bad = 16,
    Waiting = 17,
    NoCommunication = 18,
    SensorFailure = 19,
    DeviceFailure = 20,
    OutOfRange = 21,
    OutOfService = 22,
    NoData = 23,
    DataLost = 24,
    ConfigurationError = 25,
    BoundNotFound = 26,
}

impl State {
    const ALL: [Self; 18] = [
        Self::Good,
        Self::Uncertain,
        Self::OutsideLimits,
        Self::Substitute,
        Self::SubNormal,
        Self::OtherSource,
        Self::Stale,
        Self::Bad,
        Self::Waiting,
        Self::NoCommunication,
        Self::SensorFailure,
        Self::DeviceFailure,
        Self::OutOfRange,
        Self::OutOfService,
        Self::NoData,
        Self::DataLost,
        Self::ConfigurationError,
        Self::BoundNotFound,
    ];

    /// The name of the OPC UA status that clients see.
    pub fn name(self) -> &'static str {
        match self {
            Self::Good => "Good",
            Self::Uncertain => "Uncertain",
            Self::OutsideLimits => "UncertainEngineeringUnitsExceeded",
            Self::Substitute => "UncertainSubstituteValue",
            Self::SubNormal => "UncertainDataSubNormal",
            Self::OtherSource => "UncertainConfigurationError",
            Self::Stale => "UncertainLastUsableValue",
            Self::Bad => "Bad",
            Self::Waiting => "BadWaitingForInitialData",
            Self::NoCommunication => "BadNoCommunication",
            Self::SensorFailure => "BadSensorFailure",
            Self::DeviceFailure => "BadDeviceFailure",
            Self::OutOfRange => "BadOutOfRange",
            Self::OutOfService => "BadOutOfService",
            Self::NoData => "BadNoData",
            Self::DataLost => "BadDataLost",
            Self::ConfigurationError => "BadConfigurationError",
            Self::BoundNotFound => "BadBoundNotFound",
        }
    }
}

/// Which limit the device says is crossed. The numbers are OPC UA's limit bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Limit {
    None = 0,
    Low = 1,
    High = 2,
    Both = 3,
}

impl Limit {
    /// From the two lowest bits: bit 0 for the lower limit, bit 1 for the upper.
    pub fn from_bits(bits: u8) -> Self {
        [Self::None, Self::Low, Self::High, Self::Both][usize::from(bits & 3)]
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Quality {
    pub state: State,
    pub limit: Limit,
}

impl Quality {
    pub const GOOD: Self = Self::new(State::Good, Limit::None);

    pub const fn new(state: State, limit: Limit) -> Self {
        Self { state, limit }
    }

    /// Good within the limits, Uncertain beyond them.
    pub fn limited(limit: Limit) -> Self {
        if limit == Limit::None { Self::GOOD } else { Self::new(State::OutsideLimits, limit) }
    }

    pub fn severity(self) -> Severity {
        match self.state as u8 {
            0 => Severity::Good,
            1..16 => Severity::Uncertain,
            _ => Severity::Bad,
        }
    }

    pub fn is_bad(self) -> bool {
        self.severity() == Severity::Bad
    }

    pub fn to_byte(self) -> u8 {
        (self.state as u8) << 2 | self.limit as u8
    }

    pub fn from_byte(byte: u8) -> Option<Self> {
        let state = State::ALL.into_iter().find(|state| *state as u8 == byte >> 2)?;
        Some(Self::new(state, Limit::from_bits(byte)))
    }
}

impl From<State> for Quality {
    fn from(state: State) -> Self {
        Self::new(state, Limit::None)
    }
}

impl std::fmt::Display for Quality {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let limit = ["", " (low)", " (high)", " (low and high)"][self.limit as usize];
        write!(f, "{}{limit}", self.state.name())
    }
}
