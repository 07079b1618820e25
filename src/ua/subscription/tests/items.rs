//! Part 4, 5.13: modes, queues, filters, sampling and triggering.

use opcua_types::{AttributeId, ObjectTypeId};

use super::Heard::{Events, KeepAlive, Values};
use super::*;
use crate::model::{Action, Audit, Event, EventKind, Limit, Quality, Text};
use crate::ua::events::filter::{FieldRequest, Filter, FilterRequest};
use crate::ua::limits;
use crate::ua::space::catalog;

/// The info type DataValue, with the Overflow bit.
const OVERFLOW: u32 = 0x480;
const SEMANTICS_CHANGED: u32 = 0x4000;

fn watching(settings: DataSettings) -> (Rig, ItemKey) {
    let mut rig = Rig::new();
    let id = rig.subscribe();
    let item = rig.watch(id, settings);
    (rig, item)
}

#[test]
fn a_full_queue_marks_the_value_next_to_the_loss_unless_it_holds_one() {
    for (size, discard_oldest, expected) in [
        (1, true, vec![(5.0, 0)]),
        (1, false, vec![(5.0, 0)]),
        (3, true, vec![(3.0, OVERFLOW), (4.0, 0), (5.0, 0)]),
        (3, false, vec![(1.0, 0), (2.0, 0), (5.0, OVERFLOW)]),
    ] {
        let expected = [Values(expected.into_iter().map(|(value, status)| (Some(value), status)).collect())];
        let settings = DataSettings { size, discard_oldest, ..PLAIN };
        let (mut rig, item) = watching(settings);
        rig.poll(item, &[1.0, 2.0, 3.0, 4.0, 5.0]);
        assert_eq!(rig.next(), expected);

        // Shrinking a queue loses the same values.
        let (mut rig, item) = watching(DataSettings { size: 9, ..PLAIN });
        rig.poll(item, &[1.0, 2.0, 3.0, 4.0, 5.0]);
        rig.change(item, |item| item.queue.data().unwrap().modify(settings));
        assert_eq!(rig.next(), expected);
        assert_eq!(rig.subscription(item.subscription).items.backlog, 0);
    }
}

#[test]
fn each_trigger_reports_its_own_kind_of_change() {
    for (trigger, count) in [(Trigger::Status, 2), (Trigger::Value, 3), (Trigger::Timestamp, 4)] {
        let (mut rig, item) = watching(DataSettings { trigger, size: 9, ..PLAIN });
        for (value, limit) in [(1.0, Limit::None), (1.0, Limit::None), (2.0, Limit::None), (2.0, Limit::High)]
        {
            rig.wait(CYCLE / 10);
            rig.offer(item, Reading::new(Value::Double(value), Quality::limited(limit)));
        }
        assert!(matches!(&rig.next()[..], [Values(values)] if values.len() == count), "{trigger:?}");
    }
}

#[test]
fn a_deadband_is_measured_from_the_last_value_queued_and_follows_the_range() {
    let deadband = Some(Deadband::Percent { percent: 5.0, span: 200.0 });
    let (mut rig, item) = watching(DataSettings { deadband, size: 9, ..PLAIN });
    rig.poll(item, &[50.0, 56.0, 60.0, 61.0, 55.0, 50.0]);
    assert_eq!(rig.next(), [good(&[50.0, 61.0, 50.0])]);
    rig.change(item, |item| item.queue.data().unwrap().change_meaning(20.0));
    rig.poll(item, &[50.0, 51.0, 52.0]);
    assert_eq!(rig.next(), [Values(vec![(Some(50.0), SEMANTICS_CHANGED), (Some(52.0), 0)])]);
}

#[test]
fn word_of_a_new_unit_outlasts_the_value_that_carried_it() {
    for size in [1, 2] {
        let (mut rig, item) = watching(DataSettings { size, ..PLAIN });
        rig.change(item, |item| item.queue.data().unwrap().change_meaning(0.0));
        rig.poll(item, &[1.0, 2.0, 3.0]);
        assert!(matches!(&rig.next()[..], [Values(values)] if values[0].1 & SEMANTICS_CHANGED != 0));
    }
}

#[test]
fn a_sampling_interval_gives_the_latest_value_at_its_end() {
    let (mut rig, item) = watching(DataSettings { spacing: Some(CYCLE * 5 / 2), size: 9, ..PLAIN });
    rig.poll(item, &[1.0, 2.0, 3.0]);
    assert_eq!([rig.next(), rig.next(), rig.next()], [vec![good(&[1.0])], vec![], vec![good(&[3.0])]]);
    // A value that comes and goes within one interval is not seen.
    rig.poll(item, &[4.0, 3.0]);
    assert_eq!([rig.next(), rig.next(), rig.next()], [vec![], vec![], vec![KeepAlive { next: 3 }]]);
}

#[test]
fn sampling_queues_without_reporting_and_disabling_forgets() {
    let (mut rig, item) = watching(DataSettings { size: 9, ..PLAIN });
    rig.change(item, |item| item.set_mode(Mode::Sampling));
    rig.poll(item, &[1.0, 2.0]);
    assert_eq!(rig.next(), [KeepAlive { next: 1 }]);
    rig.change(item, |item| item.set_mode(Mode::Reporting));
    assert_eq!(rig.next(), [good(&[1.0, 2.0])]);

    rig.poll(item, &[3.0]);
    rig.change(item, |item| item.set_mode(Mode::Disabled));
    rig.poll(item, &[4.0]);
    assert_eq!(rig.subscription(item.subscription).items.disabled, 1);
    rig.change(item, |item| item.set_mode(Mode::Reporting));
    rig.poll(item, &[3.0]);
    assert_eq!(rig.next(), [good(&[3.0])]);
}

#[test]
fn a_trigger_releases_a_sampling_items_queue_once() {
    let (mut rig, trigger) = watching(PLAIN);
    let id = trigger.subscription;
    let target =
        rig.add(id, ItemQueue::Data(DataQueue::new(DataSettings { size: 9, ..PLAIN }, None)), Mode::Sampling);
    assert_eq!(rig.subscription(id).items.link(trigger.item, target.item), StatusCode::Good);
    rig.poll(target, &[10.0]);
    rig.poll(trigger, &[1.0]);
    rig.poll(target, &[11.0]);
    assert_eq!(rig.next(), [good(&[1.0, 10.0, 11.0])]);
    // This trigger finds nothing to release, and lapses.
    rig.poll(trigger, &[2.0]);
    assert_eq!(rig.next(), [good(&[2.0])]);
    rig.poll(target, &[12.0]);
    assert_eq!(rig.next(), []);

    let items = &mut rig.subscription(id).items;
    items.remove(&[target.item]);
    assert_eq!(items.unlink(trigger.item, target.item), StatusCode::BadMonitoredItemIdInvalid);
}

#[test]
fn a_deleted_items_id_does_not_name_its_successor() {
    let (mut rig, old) = watching(PLAIN);
    rig.poll(old, &[1.0]);
    rig.subscription(old.subscription).items.remove(&[old.item]);
    let new = rig.watch(old.subscription, PLAIN);
    rig.poll(old, &[2.0]);
    assert!(
        rig.subscription(old.subscription).items.remove(&[old.item, 0, u32::MAX]).iter().all(Option::is_none)
    );
    rig.poll(new, &[3.0]);
    assert_eq!(rig.next(), [good(&[3.0])]);
}

#[test]
fn beyond_the_servers_backlog_only_those_far_behind_lose_values() {
    let mut rig = Rig::new();
    let long = DataSettings { size: limits::DATA_QUEUE, ..PLAIN };
    let (stalled, healthy) = (rig.subscribe(), rig.subscribe());
    let values: Vec<_> = (0..limits::DATA_QUEUE).map(f64::from).collect();
    for _ in 0..limits::BACKLOG / values.len() + 5 {
        let item = rig.watch(stalled, long);
        rig.poll(item, &values);
    }
    assert!(rig.subscription(stalled).items.backlog <= limits::BACKLOG + 1);
    let item = rig.watch(healthy, long);
    rig.poll(item, &values[..100]);
    assert_eq!(rig.subscription(healthy).items.backlog, 99);
}

/// An item that reports each event's severity. The overflow event's is 500.
fn listening(size: u32, discard_oldest: bool) -> (Rig, ItemKey) {
    let (type_id, path) = (ObjectTypeId::BaseEventType.into(), vec!["Severity".into()]);
    let select =
        vec![FieldRequest { type_id, path, attribute: AttributeId::Value as u32, range: String::new() }];
    let filter = Arc::new(Filter::new(FilterRequest { select, elements: Vec::new() }, catalog()).0.unwrap());
    let mut rig = Rig::new();
    let id = rig.subscribe();
    let queue = EventQueue::new(EventSettings { filter, size, discard_oldest });
    let item = rig.add(id, ItemQueue::Events(Box::new(queue)), Mode::Reporting);
    (rig, item)
}

fn event(severity: u16, kind: EventKind) -> Arc<Event> {
    Arc::new(Event::new("m", "", severity, Text::default(), kind))
}

fn raise(rig: &mut Rig, item: ItemKey, severities: impl IntoIterator<Item = u16>, kind: &EventKind) {
    for severity in severities {
        rig.change(item, |item| item.queue.events().unwrap().push(event(severity, kind.clone()), false));
    }
}

fn severities(all: &[u16]) -> [Heard; 1] {
    [Events(all.iter().map(|severity| Variant::UInt16(*severity)).collect())]
}

#[test]
fn a_full_event_queue_has_one_overflow_event_where_the_loss_is() {
    for (discard_oldest, expected) in [(true, [500, 4, 5, 6]), (false, [1, 2, 3, 500])] {
        let (mut rig, item) = listening(3, discard_oldest);
        raise(&mut rig, item, 1..=6, &EventKind::DeviceLog);
        assert_eq!(rig.next(), severities(&expected));
    }
}

#[test]
fn a_refresh_is_whole_however_short_the_queue() {
    let (mut rig, item) = listening(2, true);
    let markers = [event(90, EventKind::RefreshStart), event(99, EventKind::RefreshEnd)];
    let alarms = (1..=4).map(|severity| event(severity, EventKind::DeviceLog)).collect();
    rig.change(item, |item| item.queue.events().unwrap().refresh(&markers, alarms));
    raise(&mut rig, item, 5..=6, &EventKind::DeviceLog);
    assert_eq!(rig.next(), severities(&[90, 1, 2, 3, 4, 99, 5, 6]));
    rig.change(item, |item| assert!(!item.queue.events().unwrap().is_refreshing()));
}

#[test]
fn a_lower_role_loses_the_audit_events_that_are_queued_or_kept() {
    let (user, client, entry, target, result) = Default::default();
    let action = Action::Call { arguments: Vec::new() };
    let audit = EventKind::Audit(Audit { user, client, entry, target, action, succeeded: true, result });
    let (mut rig, item) = listening(9, true);
    raise(&mut rig, item, [1], &audit);
    assert_eq!(rig.next(), severities(&[1]));
    raise(&mut rig, item, [2], &audit);
    raise(&mut rig, item, [3], &EventKind::DeviceLog);
    rig.all.set_caller(SESSION, Caller { role: Some(Role::Viewer), ..ENGINEER }, rig.now);
    assert_eq!(rig.next(), severities(&[3]));
    assert_eq!(rig.responses[0].available_sequence_numbers, Some(vec![2]));
}

#[test]
fn a_removed_user_is_told_so_and_gets_nothing_until_let_in_again() {
    let (mut rig, item) = watching(DataSettings { size: 9, ..PLAIN });
    rig.poll(item, &[1.0]);
    rig.all.set_caller(SESSION, Caller { role: None, ..ENGINEER }, rig.now);
    rig.poll(item, &[2.0]);
    assert_eq!(rig.next(), [Values(vec![(None, StatusCode::BadUserAccessDenied.bits())])]);
    rig.all.set_caller(SESSION, ENGINEER, rig.now);
    rig.poll(item, &[2.0]);
    assert_eq!(rig.next(), [good(&[2.0])]);
}
