//! The fields of the diagnostics structures, each of which is also a variable of its own.

use opcua_types::{
    DynEncodable, ExtensionObject, SessionDiagnosticsDataType, SubscriptionDiagnosticsDataType, UAString,
    Variant, VariantScalarTypeId,
};

use crate::ua::space::server_object::array;

pub fn structure(value: impl DynEncodable) -> Variant {
    Variant::ExtensionObject(ExtensionObject::from_message(value))
}

fn texts(list: Option<Vec<UAString>>) -> Variant {
    array(VariantScalarTypeId::String, list.into_iter().flatten().map(Variant::String).collect())
}

/// A variable is named as its field is, but for capitals and underscores.
fn is_named(field: &str, name: &str) -> bool {
    field.replace('_', "").eq_ignore_ascii_case(name)
}

/// Returns the listed field of `$row` that is called `$name`, made a Variant by `$convert`.
macro_rules! pick {
    ($row:ident, $name:ident, $convert:expr, $($field:ident)*) => {
        $(if is_named(stringify!($field), $name) {
            return Some($convert($row.$field));
        })*
    };
}

/// With no name, the whole row.
pub fn of_session(row: SessionDiagnosticsDataType, name: &str) -> Option<Variant> {
    pick!(row, name, texts, locale_ids);
    pick!(row, name, Variant::from, session_id session_name server_uri endpoint_url actual_session_timeout
        max_response_message_size client_connection_time client_last_contact_time current_subscriptions_count
        current_monitored_items_count current_publish_requests_in_queue unauthorized_request_count);
    pick!(row, name, structure, client_description total_request_count read_count history_read_count write_count
        history_update_count call_count create_monitored_items_count modify_monitored_items_count
        set_monitoring_mode_count set_triggering_count delete_monitored_items_count create_subscription_count
        modify_subscription_count set_publishing_mode_count publish_count republish_count
        transfer_subscriptions_count delete_subscriptions_count add_nodes_count add_references_count
        delete_nodes_count delete_references_count browse_count browse_next_count
        translate_browse_paths_to_node_ids_count query_first_count query_next_count register_nodes_count
        unregister_nodes_count);
    name.is_empty().then(|| structure(row))
}

pub fn of_subscription(row: SubscriptionDiagnosticsDataType, name: &str) -> Option<Variant> {
    pick!(row, name, Variant::from, session_id subscription_id priority publishing_interval max_keep_alive_count
        max_lifetime_count max_notifications_per_publish publishing_enabled modify_count enable_count
        disable_count republish_request_count republish_message_request_count republish_message_count
        transfer_request_count transferred_to_alt_client_count transferred_to_same_client_count
        publish_request_count data_change_notifications_count event_notifications_count notifications_count
        late_publish_request_count current_keep_alive_count current_lifetime_count unacknowledged_message_count
        discarded_message_count monitored_item_count disabled_monitored_item_count
        monitoring_queue_overflow_count next_sequence_number event_queue_overflow_count);
    name.is_empty().then(|| structure(row))
}
