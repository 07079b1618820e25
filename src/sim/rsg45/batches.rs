//! The four batches. A command always succeeds as a write and leaves its result in a status byte.

use serde::Serialize;

use super::ascii;

const START: u8 = 1;
const STOP: u8 = 2;
const IDENTIFIER: u8 = 3;
const NAME: u8 = 4;
const NUMBER: u8 = 5;
const PRESET: u8 = 6;

#[derive(Clone, Copy)]
enum Refusal {
    DataMissing = 1,
    NoUser = 2,
    Running = 3,
    NotConfigured = 4,
    ControlInput = 5,
    AutomaticNumber = 7,
    Error = 9,
}

/// How a batch is set up in the recorder.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Setup {
    #[default]
    Normal,
    Absent,
    /// It cannot start without an identifier, a name and a number.
    Required,
    /// A control input starts and stops it.
    Input,
    AutomaticNumber,
}

#[derive(Clone, Default, Serialize)]
pub(super) struct Batch {
    #[serde(skip)]
    pub setup: Setup,
    pub running: bool,
    identifier: String,
    name: String,
    number: String,
    preset: String,
    /// `ID;NAME` of the last accepted start or stop.
    user: String,
    starts: u64,
    stops: u64,
}

#[derive(Clone)]
pub(super) struct Batches {
    pub all: [Batch; 4],
    /// Whether user management is on.
    pub users: bool,
    status: u8,
}

impl Batches {
    pub fn new() -> Self {
        let mut all: [Batch; 4] = Default::default();
        all[3].setup = Setup::Absent;
        Self { all, users: false, status: 0 }
    }

    pub fn read(&self) -> Vec<u8> {
        [0, self.status].into_iter().chain(self.all.iter().map(|batch| batch.running.into())).collect()
    }

    pub fn write(&mut self, function: u8, number: u8, text: &[u8]) {
        self.status = self.execute(function, number, text).map_or_else(|refusal| refusal as u8, |()| 0);
    }

    fn execute(&mut self, function: u8, number: u8, text: &[u8]) -> Result<(), Refusal> {
        let longest = match function {
            START..=NUMBER => 30,
            PRESET => 8,
            _ => return Err(Refusal::Error),
        };
        let text = ascii(text, longest).ok_or(Refusal::Error)?;
        let batch = self.all.get_mut(usize::from(number.wrapping_sub(1))).ok_or(Refusal::Error)?;
        match (function, batch.setup) {
            (_, Setup::Absent) => return Err(Refusal::NotConfigured),
            (START | STOP, Setup::Input) => return Err(Refusal::ControlInput),
            (START | STOP, _) if self.users => check_user(text)?,
            _ => {}
        }
        if batch.running && function != STOP {
            return Err(Refusal::Running);
        }
        let incomplete = [&batch.identifier, &batch.name, &batch.number].iter().any(|text| text.is_empty());
        let field = match function {
            START if batch.setup == Setup::Required && incomplete => return Err(Refusal::DataMissing),
            START => {
                (batch.running, batch.starts) = (true, batch.starts + 1);
                &mut batch.user
            }
            STOP => {
                (batch.running, batch.stops) = (false, batch.stops + 1);
                &mut batch.user
            }
            IDENTIFIER => &mut batch.identifier,
            NAME => &mut batch.name,
            NUMBER if batch.setup == Setup::AutomaticNumber => return Err(Refusal::AutomaticNumber),
            NUMBER => &mut batch.number,
            _ if text.is_empty() => return Err(Refusal::DataMissing),
            _ if text.parse().is_ok_and(|preset: f64| preset.is_finite() && preset > 0.0) => {
                &mut batch.preset
            }
            _ => return Err(Refusal::Error),
        };
        *field = text.into();
        Ok(())
    }
}

fn check_user(text: &str) -> Result<(), Refusal> {
    match text.split_once(';') {
        _ if text.is_empty() => Err(Refusal::NoUser),
        None | Some(("", _) | (_, "")) => Err(Refusal::DataMissing),
        Some((id, name)) if id.len() > 8 || name.len() > 20 || name.contains(';') => Err(Refusal::Error),
        Some(_) => Ok(()),
    }
}
