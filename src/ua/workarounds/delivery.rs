//! Hands a data change to one of the library's monitored items so that it arrives unharmed.
//!
//! The library compares a value's SourceTimestamp with the previous one's. If they are closer
//! than the sampling interval, or the interval is -1, it makes up a new SourceTimestamp and may
//! lose the value. So the sampling is done here, and a value that cannot wait goes without a
//! SourceTimestamp, which the library lets through untouched.

use std::time::Duration;

use opcua::server::Subscription;
use opcua::types::{DataValue, DateTime, StatusCode, Variant};
use tokio::time::Instant;

use crate::model::{Reading, Sample, UtcTime};
use crate::ua::convert;

#[derive(Debug, PartialEq, Eq)]
pub enum Delivery {
    Done,
    /// Try again soon.
    Held,
}

/// What one item was last given.
pub struct Sent {
    /// None if the next sample must go out even if it is the same.
    reading: Option<Reading>,
    time: UtcTime,
    at: Instant,
    /// The latest SourceTimestamp that the library may be comparing with.
    stamp: Option<UtcTime>,
    /// The item's filter may trigger on a new time stamp alone.
    pub every_poll: bool,
    /// The unit or range has changed, and the client has not been told.
    pub new_meaning: bool,
    renewed: bool,
}

/// What the decision depends on in the library's item.
struct Item {
    /// None for -1: the publishing interval, with no SourceTimestamp that the library would keep.
    sampling: Option<Duration>,
    publishing: Duration,
    /// A notification is waiting to be published.
    queued: bool,
    queue_size: usize,
}

#[derive(Debug, PartialEq, Eq)]
enum Plan {
    Hold,
    Send { stamped: bool },
}

impl Sent {
    pub fn initially(sample: &Sample, every_poll: bool) -> Self {
        let Sample { time, reading } = sample.clone();
        Self {
            reading: Some(reading),
            time,
            at: Instant::now(),
            stamp: Some(time),
            every_poll,
            new_meaning: false,
            renewed: false,
        }
    }

    pub fn forget(&mut self) {
        self.reading = None;
    }

    /// For an item that is switched on, and may have been created switched off.
    pub fn renew(&mut self) {
        self.renewed = true;
    }

    pub fn is_current(&self, sample: &Sample) -> bool {
        self.reading.as_ref() == Some(&sample.reading)
            && !self.new_meaning
            && !self.renewed
            && (!self.every_poll || self.time == sample.time)
    }

    /// Without a filter, the library looks at the value alone and would drop such a change.
    fn only_status_differs(&self, reading: &Reading) -> bool {
        let same_value = |sent: &&Reading| sent.value() == reading.value();
        self.reading.as_ref().filter(same_value).is_some_and(|sent| sent != reading || self.new_meaning)
    }

    fn plan(&self, sample: &Sample, item: &Item, poll: Duration, now: Instant) -> Plan {
        // With a queue of one, replacing the waiting value would wrongly set the overflow bit.
        // And only an empty queue shows afterwards whether a change of status got through.
        if item.queued && (item.queue_size == 1 || self.only_status_differs(&sample.reading)) {
            return Plan::Hold;
        }
        let spaced = |interval| self.stamp.is_none_or(|stamp| sample.time >= stamp.plus(interval));
        let wait = match item.sampling {
            Some(interval) if spaced(interval) => return Plan::Send { stamped: true },
            // A poll is coming whose time stamp will do.
            Some(interval) if poll <= interval.saturating_add(interval / 8) => {
                interval.saturating_add(poll * 3 / 2)
            }
            Some(interval) => interval,
            None => item.publishing * 7 / 8,
        };
        let urgent = self
            .reading
            .as_ref()
            .is_some_and(|sent| sent.quality().is_bad() != sample.reading.quality().is_bad());
        if urgent || now.duration_since(self.at) >= wait { Plan::Send { stamped: false } } else { Plan::Hold }
    }

    /// Offers `sample`, which is not [current](Self::is_current), to the item `id`.
    pub fn offer(
        &mut self,
        subscription: &mut Subscription,
        id: u32,
        sample: Sample,
        poll: Duration,
        now: (Instant, &DateTime),
    ) -> Delivery {
        // The library adds a new item only after we have accepted it.
        let Some(monitored) = subscription.get(&id) else { return Delivery::Held };
        if !monitored.is_sampling() {
            return Delivery::Done;
        }
        let was_empty = !monitored.has_notifications();
        let item = Item {
            sampling: (monitored.sampling_interval() >= 0.0)
                .then(|| monitored.sampling_interval_as_time_delta().to_std().unwrap_or_default()),
            publishing: subscription.publishing_interval(),
            queued: !was_empty && monitored.is_reporting(),
            queue_size: monitored.queue_size(),
        };
        let Plan::Send { stamped } = self.plan(&sample, &item, poll, now.0) else { return Delivery::Held };

        let mut value = convert::data_value(&sample);
        value.source_timestamp = value.source_timestamp.filter(|_| stamped);
        value.status = value.status.map(|status| status.set_semantics_changed(self.new_meaning));
        let mut notify = |value: DataValue| {
            subscription.notify_data_value(&id, value, now.1);
            was_empty && subscription.get(&id).is_some_and(|item| item.has_notifications())
        };
        let again = (was_empty && self.only_status_differs(&sample.reading)).then(|| value.clone());
        let mut accepted = notify(value);
        let mut delivery = Delivery::Done;
        if let Some(value) = again.filter(|_| !accepted) {
            delivery = if value.value.is_some() { Delivery::Held } else { Delivery::Done };
            accepted = notify(stand_in(value));
        }

        self.stamp = if stamped { Some(sample.time) } else { self.stamp.filter(|_| !accepted) };
        (self.time, self.at, self.renewed) = (sample.time, now.0, false);
        self.new_meaning &= delivery == Delivery::Held;
        self.reading = (delivery == Delivery::Done).then_some(sample.reading);
        delivery
    }
}

/// Something that the library sees as a new value and that misleads no one. Except for a null,
/// the real value follows it.
fn stand_in(mut value: DataValue) -> DataValue {
    value.value = Some(match value.value {
        None => Variant::Empty,
        Some(Variant::Float(number)) => Variant::Double(number.into()),
        Some(Variant::Double(number)) if f64::from(number as f32) == number => Variant::Float(number as f32),
        Some(_) => {
            value.status = value.status.filter(|status| !status.is_good()).or(Some(StatusCode::Uncertain));
            Variant::Empty
        }
    });
    value
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{State, Value};

    const SECOND: Duration = Duration::from_secs(1);

    fn sample(millis: i64, reading: Reading) -> Sample {
        Sample { time: UtcTime::from_millis(millis), reading }
    }

    /// The plan for a sample taken `millis` after the one sent, polling once a second.
    fn plan(sampling: Option<Duration>, queued: bool, millis: u32, reading: Reading) -> Plan {
        let sent = Sent::initially(&sample(0, Reading::good(Value::Float(1.0))), false);
        let item = Item { sampling, publishing: SECOND, queued, queue_size: 1 };
        sent.plan(&sample(millis.into(), reading), &item, SECOND, sent.at + SECOND * millis / 1000)
    }

    #[test]
    fn a_change_waits_for_a_poll_whose_time_stamp_the_library_will_keep() {
        let changed = || Reading::good(Value::Float(2.0));
        assert_eq!(plan(Some(SECOND * 3), false, 2000, changed()), Plan::Hold);
        assert_eq!(plan(Some(SECOND * 3), false, 3000, changed()), Plan::Send { stamped: true });
        assert_eq!(plan(None, false, 1000, changed()), Plan::Send { stamped: false });
        assert_eq!(plan(Some(SECOND), true, 1000, changed()), Plan::Hold);
    }

    #[test]
    fn losing_the_meter_is_told_at_once() {
        let lost = Reading::bad(State::NoCommunication);
        assert_eq!(plan(Some(SECOND * 60), false, 1000, lost), Plan::Send { stamped: false });
    }
}
