//! Valid requests that make and use subscriptions, as steps for `ua_services`.

use opcua_types::*;

use super::client::{EVENT, ITEM, NODE, SUBSCRIPTION};
use super::library;
use super::requests::{ask, attribute, call, event_filter, id, mark, node, one, own_call, severe, step};

/// Goes down from a list of sessions or subscriptions, and reads and monitors what it finds there.
pub fn explore(list: &str, back: u8) -> Vec<Vec<u8>> {
    // The encoders make no mark of a NodeId, so one of the same length stands in for it.
    let stand_in = || NodeId::new(99, 9999u32);
    let browse = |node_id| {
        ask!(BrowseRequest { nodes_to_browse: one(BrowseDescription { node_id, ..Default::default() }) })
    };
    let value = || ReadValueId { node_id: stand_in(), attribute_id: 13, ..Default::default() };
    let read = || ask!(ReadRequest { nodes_to_read: one(value()) });
    let item = MonitoredItemCreateRequest {
        item_to_monitor: value(),
        monitoring_mode: MonitoringMode::Reporting,
        requested_parameters: parameters(ExtensionObject::null(), 2),
    };
    let monitor = ask!(CreateMonitoredItemsRequest {
        subscription_id: id(SUBSCRIPTION, 0),
        items_to_create: one(item)
    });
    let mut steps = vec![browse(node(list)), read(), browse(stand_in()), read(), monitor];
    for step in &mut steps {
        if let Some(at) = step.windows(4).position(|window| window == library::encode(&stand_in())) {
            step[at..at + 4].copy_from_slice(&mark(NODE, back, 4));
        }
    }
    steps
}

fn parameters(filter: ExtensionObject, queue_size: u32) -> MonitoringParameters {
    MonitoringParameters {
        client_handle: 1,
        sampling_interval: 100.0,
        filter,
        queue_size,
        discard_oldest: true,
    }
}

/// A subscription with items of each kind.
pub fn subscribe() -> Vec<Vec<u8>> {
    let deadband =
        DataChangeFilter { trigger: DataChangeTrigger::StatusValue, deadband_type: 2, deadband_value: 1.0 };
    let items = [
        (attribute("2253", 12), ExtensionObject::new(event_filter(None))),
        (attribute("2258", 13), ExtensionObject::null()),
        (attribute("heat1.Alarms.T1.ActiveState", 13), ExtensionObject::null()),
        (attribute("heat1.T1", 13), ExtensionObject::new(deadband)),
    ];
    let items = items.map(|(item_to_monitor, filter)| MonitoredItemCreateRequest {
        item_to_monitor,
        monitoring_mode: MonitoringMode::Reporting,
        requested_parameters: parameters(filter, 3),
    });
    vec![
        ask!(CreateSubscriptionRequest {
            requested_publishing_interval: 100.0,
            requested_lifetime_count: 30,
            requested_max_keep_alive_count: 2,
            publishing_enabled: true,
        }),
        ask!(CreateMonitoredItemsRequest {
            subscription_id: id(SUBSCRIPTION, 0),
            items_to_create: Some(items.into())
        }),
    ]
}

pub fn publish(sequence_number: u32) -> Vec<u8> {
    let acknowledgement =
        SubscriptionAcknowledgement { subscription_id: id(SUBSCRIPTION, 0), sequence_number };
    ask!(PublishRequest { subscription_acknowledgements: one(acknowledgement) })
}

pub fn transfer() -> Vec<u8> {
    ask!(TransferSubscriptionsRequest {
        subscription_ids: one(id(SUBSCRIPTION, 0)),
        send_initial_values: true
    })
}

pub fn close() -> Vec<u8> {
    ask!(CloseSessionRequest { delete_subscriptions: false })
}

/// Requests that act on a subscription, its items or the alarms that it has reported.
pub fn on_subscription() -> Vec<Vec<u8>> {
    let (own, item) = (id(SUBSCRIPTION, 0), |back| id(ITEM, back));
    let modify = |back, filter| {
        let change = MonitoredItemModifyRequest {
            monitored_item_id: item(back),
            requested_parameters: parameters(filter, 1),
        };
        ask!(ModifyMonitoredItemsRequest { subscription_id: own, items_to_modify: one(change) })
    };
    let mode = |mode| {
        ask!(SetMonitoringModeRequest {
            subscription_id: own,
            monitoring_mode: mode,
            monitored_item_ids: Some(vec![item(0), item(3)])
        })
    };
    let comment =
        || vec![ByteString::from(mark(EVENT, 0, 16)).into(), LocalizedText::new("en", "seen").into()];
    let part = MonitoredItemCreateRequest {
        item_to_monitor: ReadValueId {
            index_range: NumericRange::Range(0, 1),
            ..attribute("heat1.Info.Model", 13)
        },
        monitoring_mode: MonitoringMode::Reporting,
        ..Default::default()
    };
    vec![
        ask!(CreateMonitoredItemsRequest { subscription_id: own, items_to_create: one(part) }),
        modify(0, ExtensionObject::null()),
        modify(2, ExtensionObject::null()),
        modify(3, ExtensionObject::new(severe())),
        mode(MonitoringMode::Sampling),
        mode(MonitoringMode::Disabled),
        ask!(SetTriggeringRequest {
            subscription_id: own,
            triggering_item_id: item(2),
            links_to_add: Some(vec![item(0), item(1)]),
            links_to_remove: one(item(1))
        }),
        ask!(DeleteMonitoredItemsRequest {
            subscription_id: own,
            monitored_item_ids: Some(vec![item(0), item(3)])
        }),
        ask!(ModifySubscriptionRequest { subscription_id: own, max_notifications_per_publish: 1 }),
        ask!(SetPublishingModeRequest { subscription_ids: one(own) }),
        ask!(RepublishRequest { subscription_id: own, retransmit_sequence_number: 1 }),
        ask!(DeleteSubscriptionsRequest { subscription_ids: one(own) }),
        ask!(CancelRequest { request_handle: 6 }),
        ask!(ReadRequest { nodes_to_read: one(attribute("2290", 13)) }),
        call("2253", MethodId::Server_GetMonitoredItems.into(), vec![own.into()]),
        call("2253", MethodId::Server_ResendData.into(), vec![own.into()]),
        call("2782", MethodId::ConditionType_ConditionRefresh.into(), vec![own.into()]),
        call("2782", MethodId::ConditionType_ConditionRefresh2.into(), vec![own.into(), item(3).into()]),
        own_call("heat1.Alarms.T1", "Acknowledge", comment()),
        own_call("heat1.Alarms.T1", "AddComment", comment()),
        own_call("heat1.Alarms.Lost", "Disable", vec![]),
        own_call("heat1.Alarms.Lost", "Enable", vec![]),
    ]
}
