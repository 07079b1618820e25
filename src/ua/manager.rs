//! The node manager for the meters' namespace: routes each service to the code for it.

use std::sync::Arc;

use async_trait::async_trait;
use opcua::nodes::DefaultTypeTree;
use opcua::server::CreateMonitoredItem;
use opcua::server::diagnostics::NamespaceMetadata;
use opcua::server::node_manager::{
    BrowseNode, BrowsePathItem, ExternalReferenceRequest, HistoryNode, HistoryUpdateNode, MethodCall,
    MonitoredItemRef, MonitoredItemUpdateRef, NodeManager, ReadNode, RequestContext, ServerContext,
    WriteNode,
};
use opcua::types::{
    IdType, MonitoringMode, NodeId, ReadAtTimeDetails, ReadEventDetails, ReadProcessedDetails,
    ReadRawModifiedDetails, StatusCode, TimestampsToReturn,
};
use tokio::time::Instant;

use super::auth::Caller;
use super::history::{Read, aggregates_for};
use super::nodes::PATIENCE;
use super::workarounds::delivery::Sent;
use super::{METERS_NAMESPACE, METERS_URI, Space, TYPES_NAMESPACE, attributes, convert};

pub struct MeterNodes(pub Arc<Space>);

impl MeterNodes {
    /// Refuses a user who has been removed since logging in.
    fn admit(&self, context: &RequestContext) -> Result<Caller, StatusCode> {
        let caller = self.0.access.caller(&context.token);
        caller.role.map(|_| caller).ok_or(StatusCode::BadUserAccessDenied)
    }
}

#[async_trait]
impl NodeManager for MeterNodes {
    fn owns_node(&self, id: &NodeId) -> bool {
        // Also namespaces that do not exist, so that a write to one is audited like any other.
        id.namespace == METERS_NAMESPACE || id.namespace > TYPES_NAMESPACE
    }

    fn name(&self) -> &str {
        "meters"
    }

    fn namespaces_for_user(&self, context: &RequestContext) -> Vec<NamespaceMetadata> {
        // The library asks this whenever a session is activated, and tells us of sessions no other way.
        self.0.clients.note(context);
        vec![NamespaceMetadata {
            namespace_uri: METERS_URI.into(),
            namespace_index: METERS_NAMESPACE,
            static_node_id_types: Some(vec![IdType::String]),
            ..NamespaceMetadata::default()
        }]
    }

    async fn init(&self, _types: &mut DefaultTypeTree, _context: ServerContext) {}

    async fn resolve_external_references(
        &self,
        _context: &RequestContext,
        items: &mut [&mut ExternalReferenceRequest],
    ) {
        for item in items {
            if let Some(node) = self.0.node(item.node_id()) {
                item.set(node.metadata());
            }
        }
    }

    async fn browse(&self, context: &RequestContext, nodes: &mut [BrowseNode]) -> Result<(), StatusCode> {
        self.admit(context)?;
        self.0.browse(context, nodes).await;
        Ok(())
    }

    async fn translate_browse_paths_to_node_ids(
        &self,
        context: &RequestContext,
        items: &mut [&mut BrowsePathItem],
    ) -> Result<(), StatusCode> {
        self.admit(context)?;
        let deadline = Instant::now() + PATIENCE;
        for item in items {
            self.0.translate(context, item, deadline).await;
        }
        Ok(())
    }

    async fn read(
        &self,
        context: &RequestContext,
        _max_age: f64,
        timestamps: TimestampsToReturn,
        requests: &mut [&mut ReadNode],
    ) -> Result<(), StatusCode> {
        let (caller, deadline) = (self.admit(context)?, Instant::now() + PATIENCE);
        for request in requests {
            let wanted = request.node();
            let node = self.0.node_soon(&wanted.node_id, deadline).await;
            match node
                .and_then(|node| attributes::read(&node, wanted.attribute_id, &wanted.index_range, caller))
            {
                Ok(value) => request.set_result(convert::keep_timestamps(value, timestamps)),
                Err(status) => request.set_error(status),
            }
        }
        Ok(())
    }

    /// In the order given, as one may depend on another.
    async fn write(
        &self,
        context: &RequestContext,
        requests: &mut [&mut WriteNode],
    ) -> Result<(), StatusCode> {
        for request in requests {
            self.0.write(context, request).await;
        }
        Ok(())
    }

    async fn call(&self, context: &RequestContext, calls: &mut [&mut MethodCall]) -> Result<(), StatusCode> {
        for call in calls {
            self.0.call(context, call).await;
        }
        Ok(())
    }

    async fn history_read_raw_modified(
        &self,
        context: &RequestContext,
        details: &ReadRawModifiedDetails,
        nodes: &mut [&mut HistoryNode],
        timestamps: TimestampsToReturn,
    ) -> Result<(), StatusCode> {
        self.admit(context)?;
        self.0.read_history(context, nodes, timestamps, |_| Read::raw(details)).await
    }

    async fn history_read_at_time(
        &self,
        context: &RequestContext,
        details: &ReadAtTimeDetails,
        nodes: &mut [&mut HistoryNode],
        timestamps: TimestampsToReturn,
    ) -> Result<(), StatusCode> {
        self.admit(context)?;
        let read = Read::at_time(details);
        self.0.read_history(context, nodes, timestamps, |_| Ok(read.clone())).await
    }

    async fn history_read_processed(
        &self,
        context: &RequestContext,
        details: &ReadProcessedDetails,
        nodes: &mut [&mut HistoryNode],
        timestamps: TimestampsToReturn,
    ) -> Result<(), StatusCode> {
        self.admit(context)?;
        let aggregates = aggregates_for(details, nodes.len());
        self.0
            .read_history(context, nodes, timestamps, |index| Read::processed(details, &aggregates?[index]))
            .await
    }

    fn owns_server_events(&self) -> bool {
        true
    }

    async fn history_read_events(
        &self,
        context: &RequestContext,
        details: &ReadEventDetails,
        nodes: &mut [&mut HistoryNode],
        _timestamps: TimestampsToReturn,
    ) -> Result<(), StatusCode> {
        self.admit(context)?;
        self.0.read_events(context, details, nodes).await
    }

    /// People bill from this history, so nobody may change it.
    async fn history_update(
        &self,
        _context: &RequestContext,
        _nodes: &mut [&mut HistoryUpdateNode],
    ) -> Result<(), StatusCode> {
        Err(StatusCode::BadHistoryOperationUnsupported)
    }

    async fn create_monitored_items(
        &self,
        context: &RequestContext,
        items: &mut [&mut CreateMonitoredItem],
    ) -> Result<(), StatusCode> {
        self.admit(context)?;
        let deadline = Instant::now() + PATIENCE;
        for item in items {
            let node = self.0.node_soon(&item.item_to_monitor().node_id, deadline).await;
            let status = node.and_then(|node| self.0.monitor(context, &node, item)).err();
            item.set_status(status.unwrap_or(StatusCode::Good));
        }
        Ok(())
    }

    async fn modify_monitored_items(&self, _context: &RequestContext, items: &[&MonitoredItemUpdateRef]) {
        // The new filter is hidden from us, so the library gets every poll and applies it.
        items
            .iter()
            .for_each(|item| self.0.revise(item.node_id(), item.handle(), |sent| sent.every_poll = true));
    }

    async fn set_monitoring_mode(
        &self,
        _context: &RequestContext,
        _mode: MonitoringMode,
        items: &[&MonitoredItemRef],
    ) {
        items.iter().for_each(|item| self.0.revise(item.node_id(), item.handle(), Sent::renew));
    }

    async fn delete_monitored_items(&self, _context: &RequestContext, items: &[&MonitoredItemRef]) {
        self.0.unmonitor(items);
    }
}
