//! Turns changes of a meter's state into alarms and events. No I/O.

use super::{Schema, Snapshot};
use crate::model::{
    Alarm, AlarmKind, Channel, Event, EventId, EventKind, Limit, Reading, Signal, Source, State, Text, Value,
};

/// A drift alarm ends this many seconds below its threshold, so that jitter does not repeat it.
const DRIFT_HYSTERESIS: f64 = 3.0;
const CLEARED_SEVERITY: u16 = 100;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AcknowledgeError {
    UnknownEvent,
    AlreadyAcknowledged,
}

/// An alarm that is active or still to be acknowledged.
struct Condition {
    alarm: Alarm,
    latest: Event,
    /// The event that raised it. An operator may well answer that one after the alarm has ended.
    raised: EventId,
    cause: Text,
}

#[derive(Default)]
pub struct Alarms {
    conditions: Vec<Condition>,
    /// The last known state of each batch, by channel.
    batches: Vec<(String, bool)>,
}

/// Severity and description of what the device flags on a channel, if anything.
fn complaint(channel: &Channel, reading: &Reading) -> Option<(u16, Text)> {
    if channel.signal == Some(Signal::Fault) {
        return (reading.value() == Some(&Value::Boolean(true))).then(|| (700, channel.description.clone()));
    }
    let quality = reading.quality();
    let (severity, en, ru) = match (quality.state, quality.limit) {
        (State::SensorFailure, _) => (700, "sensor failure", "отказ датчика"),
        (State::OutOfRange, _) => (700, "beyond the measuring range", "вне диапазона измерений"),
        (State::Bad | State::DeviceFailure | State::ConfigurationError, _) => {
            (700, "no valid value", "нет достоверного значения")
        }
        (State::Substitute, _) => {
            (600, "a substitute value is in use", "используется подстановочное значение")
        }
        (_, Limit::Low) => (500, "below its limit", "ниже предела"),
        (_, Limit::High) => (500, "above its limit", "выше предела"),
        (_, Limit::Both) => (500, "outside its limits", "вне пределов"),
        (_, Limit::None) => return None,
    };
    (channel.source == Source::Measured)
        .then(|| (severity, Text::new(format!("{}: {en}", channel.path), format!("{}: {ru}", channel.path))))
}

impl Alarms {
    /// The events that follow from a poll having succeeded or failed.
    pub fn review(&mut self, meter: &str, snapshot: &Snapshot, allowed_drift: f64) -> Vec<Event> {
        let mut events = Vec::new();
        let lost = snapshot
            .readings
            .is_err()
            .then(|| (800, Text::new("The meter does not answer", "Прибор не отвечает")));
        events.extend(self.set(meter, AlarmKind::Lost, "", lost));
        // Of a lost meter nothing is known, so its other alarms stay as they are.
        let Ok(readings) = &snapshot.readings else { return events };

        if let Some(drift) = snapshot.drift() {
            let was_adrift = self
                .find(AlarmKind::ClockDrift, "Clock.Drift")
                .is_some_and(|at| self.conditions[at].alarm.active);
            let adrift = drift.abs()
                > allowed_drift - if was_adrift { DRIFT_HYSTERESIS.min(allowed_drift / 2.0) } else { 0.0 };
            let cause = || {
                Text::new(
                    format!("The clock is off by over {allowed_drift} s"),
                    format!("Часы ушли более чем на {allowed_drift} с"),
                )
            };
            events.extend(self.set(
                meter,
                AlarmKind::ClockDrift,
                "Clock.Drift",
                adrift.then(|| (400, cause())),
            ));
        }
        for (channel, reading) in snapshot.schema.layout.channels.iter().zip(readings) {
            events.extend(self.set(meter, AlarmKind::Channel, &channel.path, complaint(channel, reading)));
            if let (Some(Signal::BatchRunning), Some(Value::Boolean(running))) =
                (channel.signal, reading.value())
            {
                events.extend(self.note_batch(meter, &channel.path, *running));
            }
        }
        let is_orphan = |condition: &&Condition| {
            condition.alarm.active
                && condition.alarm.kind != AlarmKind::Lost
                && snapshot.schema.find(&condition.latest.source).is_none()
        };
        let orphans: Vec<_> = self
            .conditions
            .iter()
            .filter(is_orphan)
            .map(|c| (c.alarm.kind, c.latest.source.clone()))
            .collect();
        events.extend(orphans.iter().filter_map(|(kind, source)| self.set(meter, *kind, source, None)));
        events
    }

    fn find(&self, kind: AlarmKind, source: &str) -> Option<usize> {
        self.conditions
            .iter()
            .position(|condition| condition.alarm.kind == kind && condition.latest.source == source)
    }

    fn set(
        &mut self,
        meter: &str,
        kind: AlarmKind,
        source: &str,
        complaint: Option<(u16, Text)>,
    ) -> Option<Event> {
        let found = self.find(kind, source);
        let active = found.filter(|at| self.conditions[*at].alarm.active);
        match (complaint, active) {
            (None, None) => None,
            (Some((_, cause)), Some(at)) if self.conditions[at].cause == cause => None,
            (None, Some(at)) => {
                let Text { en, ru } = &self.conditions[at].cause;
                let message = Text::new(format!("Cleared: {en}"), format!("Снято: {ru}"));
                self.conditions[at].alarm.active = false;
                Some(self.restate(at, CLEARED_SEVERITY, message))
            }
            (Some((severity, cause)), _) => {
                let alarm = Alarm {
                    kind,
                    active: true,
                    acknowledged: false,
                    user: String::new(),
                    comment: String::new(),
                };
                let latest =
                    Event::new(meter, source, severity, cause.clone(), EventKind::Alarm(alarm.clone()));
                if let Some(at) = found {
                    self.conditions.remove(at);
                }
                self.conditions.push(Condition { alarm, raised: latest.id, latest: latest.clone(), cause });
                Some(latest)
            }
        }
    }

    /// Makes the event for a condition's new state, and forgets the condition if that ends it.
    fn restate(&mut self, at: usize, severity: u16, message: Text) -> Event {
        let Condition { alarm, latest, .. } = &mut self.conditions[at];
        *latest =
            Event::new(&latest.meter, &latest.source, severity, message, EventKind::Alarm(alarm.clone()));
        if alarm.is_retained() { latest.clone() } else { self.conditions.remove(at).latest }
    }

    fn note_batch(&mut self, meter: &str, path: &str, running: bool) -> Option<Event> {
        let Some((_, known)) = self.batches.iter_mut().find(|(known, _)| known == path) else {
            self.batches.push((path.to_owned(), running));
            return None;
        };
        (std::mem::replace(known, running) != running).then(|| {
            let batch = path.split('.').next().unwrap_or_default();
            let (en, ru) =
                if running { ("started", "запуск") } else { ("stopped", "остановка") };
            Event::new(
                meter,
                batch,
                200,
                Text::new(format!("{batch} {en}"), format!("{batch}: {ru}")),
                EventKind::Batch { running },
            )
        })
    }

    /// The latest event of each alarm that is active or unacknowledged.
    pub fn retained(&self) -> Vec<Event> {
        self.conditions.iter().map(|condition| condition.latest.clone()).collect()
    }

    /// Ends every alarm, as if it had cleared and been acknowledged.
    pub fn close(&mut self) -> Vec<Event> {
        let count = self.conditions.len();
        let end = |at: usize| {
            (self.conditions[at].alarm.active, self.conditions[at].alarm.acknowledged) = (false, true);
            self.restate(
                at,
                CLEARED_SEVERITY,
                Text::new("The meter's configuration changed", "Изменена конфигурация прибора"),
            )
        };
        (0..count).rev().map(end).collect()
    }

    pub fn acknowledge(
        &mut self,
        name: &str,
        event: &[u8],
        user: &str,
        comment: &str,
    ) -> Result<Event, AcknowledgeError> {
        let answers = |c: &Condition| {
            c.alarm.name(&c.latest.source) == name
                && [c.raised, c.latest.id].iter().any(|id| id.bytes() == event)
        };
        let at = self.conditions.iter().position(answers).ok_or(AcknowledgeError::UnknownEvent)?;
        let Condition { alarm, latest, .. } = &mut self.conditions[at];
        if alarm.acknowledged {
            return Err(AcknowledgeError::AlreadyAcknowledged);
        }
        (alarm.acknowledged, alarm.user, alarm.comment) = (true, user.to_owned(), comment.to_owned());
        let (severity, message) = (latest.severity, latest.message.clone());
        Ok(self.restate(at, severity, message))
    }
}

/// The event for nodes having come or gone; None if the two schemas have the same.
pub fn model_change(meter: &str, before: &Schema, after: &Schema) -> Option<Event> {
    fn paths(schema: &Schema) -> impl Iterator<Item = &String> {
        schema
            .layout
            .channels
            .iter()
            .map(|channel| &channel.path)
            .chain(schema.methods.iter().map(|method| &method.path))
    }
    let only_in = |one, other| {
        paths(one).filter(|path| paths(other).all(|known| known != *path)).cloned().collect::<Vec<_>>()
    };
    let (added, removed) = (only_in(after, before), only_in(before, after));
    let message = Text::new("The meter's nodes have changed", "Состав узлов прибора изменился");
    (!added.is_empty() || !removed.is_empty())
        .then(|| Event::new(meter, "", 100, message, EventKind::ModelChange { added, removed }))
}
