//! Wraps each of the library's own node managers, to take over what they get wrong or leave out.

use std::sync::{Arc, OnceLock, Weak};

use async_trait::async_trait;
use opcua::nodes::DefaultTypeTree;
use opcua::server::CreateMonitoredItem;
use opcua::server::diagnostics::NamespaceMetadata;
use opcua::server::node_manager::{
    BrowseNode, BrowsePathItem, DynNodeManager, ExternalReferenceRequest, MethodCall, MonitoredItemRef,
    MonitoredItemUpdateRef, NodeManager, NodeManagerBuilder, ReadNode, RequestContext, ServerContext,
    WriteNode,
};
use opcua::types::{AttributeId, DataValue, MonitoringMode, NodeId, StatusCode, TimestampsToReturn};

use crate::ua::{Space, capabilities, commands, convert};

/// Filled once the last manager has been built.
pub type SpaceSlot = Arc<OnceLock<Weak<Space>>>;

pub struct Standard {
    inner: Arc<DynNodeManager>,
    space: SpaceSlot,
}

impl Standard {
    pub fn wrap(
        builder: impl NodeManagerBuilder + 'static,
        space: &SpaceSlot,
    ) -> impl NodeManagerBuilder + 'static {
        let space = space.clone();
        move |library| Self { inner: Box::new(builder).build(library), space }
    }

    fn space(&self) -> Result<Arc<Space>, StatusCode> {
        self.space.get().and_then(Weak::upgrade).ok_or(StatusCode::BadServerHalted)
    }
}

#[async_trait]
impl NodeManager for Standard {
    fn owns_node(&self, id: &NodeId) -> bool {
        self.inner.owns_node(id)
    }

    fn name(&self) -> &str {
        self.inner.name()
    }

    fn namespaces_for_user(&self, context: &RequestContext) -> Vec<NamespaceMetadata> {
        self.inner.namespaces_for_user(context)
    }

    async fn init(&self, types: &mut DefaultTypeTree, context: ServerContext) {
        self.inner.init(types, context).await;
    }

    async fn resolve_external_references(
        &self,
        context: &RequestContext,
        items: &mut [&mut ExternalReferenceRequest],
    ) {
        self.inner.resolve_external_references(context, items).await;
    }

    async fn browse(&self, context: &RequestContext, nodes: &mut [BrowseNode]) -> Result<(), StatusCode> {
        self.inner.browse(context, nodes).await
    }

    async fn translate_browse_paths_to_node_ids(
        &self,
        context: &RequestContext,
        items: &mut [&mut BrowsePathItem],
    ) -> Result<(), StatusCode> {
        self.inner.translate_browse_paths_to_node_ids(context, items).await
    }

    async fn read(
        &self,
        context: &RequestContext,
        max_age: f64,
        timestamps: TimestampsToReturn,
        requests: &mut [&mut ReadNode],
    ) -> Result<(), StatusCode> {
        self.inner.read(context, max_age, timestamps, requests).await?;
        for request in requests {
            if let Some(value) =
                capabilities::correction(&request.node().node_id, request.node().attribute_id)
            {
                request.set_result(convert::keep_timestamps(DataValue::new_now(value), timestamps));
            }
        }
        Ok(())
    }

    /// None of these nodes may be written, and the attempt is audited.
    async fn write(
        &self,
        context: &RequestContext,
        requests: &mut [&mut WriteNode],
    ) -> Result<(), StatusCode> {
        let space = self.space()?;
        for request in requests {
            request.set_status(StatusCode::BadNotWritable);
            space.audit_write(context, request.value()).finish(&space.engine, Ok(request.status())).await;
        }
        Ok(())
    }

    async fn call(&self, context: &RequestContext, calls: &mut [&mut MethodCall]) -> Result<(), StatusCode> {
        let space = self.space()?;
        for call in calls {
            let entry = space.audit_call(context, call);
            if let Some(result) = space.call_condition(context, call) {
                commands::answer(call, result.map(|()| (StatusCode::Good, Vec::new())));
            } else if let Err(status) = self.inner.call(context, std::slice::from_mut(call)).await {
                call.set_status(status);
            }
            entry.finish(&space.engine, Ok(call.status())).await;
        }
        Ok(())
    }

    async fn create_monitored_items(
        &self,
        context: &RequestContext,
        items: &mut [&mut CreateMonitoredItem],
    ) -> Result<(), StatusCode> {
        let space = self.space()?;
        for item in items {
            let (id, attribute) =
                (item.item_to_monitor().node_id.clone(), item.item_to_monitor().attribute_id);
            if attribute == AttributeId::EventNotifier {
                item.set_status(space.listen(context, item).err().unwrap_or(StatusCode::Good));
            } else if let Some(value) = capabilities::correction(&id, attribute) {
                item.set_initial_value(DataValue::new_now(value));
                item.set_status(StatusCode::Good);
            } else if let Err(status) =
                self.inner.create_monitored_items(context, std::slice::from_mut(item)).await
            {
                item.set_status(status);
            }
        }
        Ok(())
    }

    async fn modify_monitored_items(&self, context: &RequestContext, items: &[&MonitoredItemUpdateRef]) {
        self.inner.modify_monitored_items(context, items).await;
    }

    async fn set_monitoring_mode(
        &self,
        context: &RequestContext,
        mode: MonitoringMode,
        items: &[&MonitoredItemRef],
    ) {
        self.inner.set_monitoring_mode(context, mode, items).await;
    }

    async fn delete_monitored_items(&self, context: &RequestContext, items: &[&MonitoredItemRef]) {
        self.space().iter().for_each(|space| space.stop_listening(items));
        self.inner.delete_monitored_items(context, items).await;
    }
}
