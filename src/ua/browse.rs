//! Browse and TranslateBrowsePaths over our nodes, and the references that tie them to the rest.

use std::collections::VecDeque;

use opcua::nodes::{ReferenceDirection, TypeTree};
use opcua::server::node_manager::{
    AddReferenceResult, BrowseNode, BrowsePathItem, ExternalReference, RequestContext,
};
use opcua::types::{
    MethodId, NodeId, ObjectId, QualifiedName, ReferenceDescription, ReferenceTypeId, RelativePathElement,
    StatusCode,
};
use tokio::time::Instant;

use super::events::split_condition;
use super::nodes::{Node, PATIENCE, Part, View};
use super::{METERS_NAMESPACE, Space, TYPES_NAMESPACE};

/// Browse paths longer than this lead nowhere that a shorter one does not.
const MAX_PATH_ELEMENTS: usize = 32;

enum Target {
    Ours(Node),
    /// A node of the standard's namespace, or a type.
    Foreign(NodeId),
}

struct Reference {
    kind: ReferenceTypeId,
    forward: bool,
    target: Target,
}

fn holds(child: Node) -> Reference {
    Reference { kind: child.held_by(), forward: true, target: Target::Ours(child) }
}

/// A client need not know which of our two namespaces a name is in.
fn same_name(a: &QualifiedName, b: &QualifiedName) -> bool {
    let ours = |name: &QualifiedName| [METERS_NAMESPACE, TYPES_NAMESPACE].contains(&name.namespace_index);
    a.name == b.name && (a.namespace_index == b.namespace_index || ours(a) && ours(b))
}

impl Space {
    /// Every reference of a node that has one to or from ours. `only` narrows the meters looked at.
    fn references(&self, id: &NodeId, only: Option<&str>) -> Option<Vec<Reference>> {
        if *id == ObjectId::ObjectsFolder {
            return Some(vec![holds(Node::Folder)]);
        }
        let notifier = |forward, target| Reference { kind: ReferenceTypeId::HasNotifier, forward, target };
        if *id == ObjectId::Server {
            return Some(vec![notifier(true, Target::Ours(Node::Folder))]);
        }
        let node = self.node(id)?;
        let (parent, children): (_, Vec<_>) = match &node {
            Node::Folder => {
                let meters = only.map_or_else(
                    || self.engine.meters(),
                    |name| self.engine.meter(name).into_iter().collect(),
                );
                let meters = meters.into_iter().map(|meter| Node::Part(View::of(meter), Part::Meter));
                (Target::Foreign(ObjectId::ObjectsFolder.into()), meters.collect())
            }
            Node::Part(view, part) => {
                let within = |part| Node::Part(view.clone(), part);
                let parent = part.parent(&view.schema).map_or(Node::Folder, within);
                (Target::Ours(parent), part.children(&view.schema).into_iter().map(within).collect())
            }
        };
        let mut all: Vec<_> = children.into_iter().map(holds).collect();
        // Events also reach the folder, but a second reference to each meter would list it twice.
        all.extend(
            matches!(node, Node::Folder).then(|| notifier(false, Target::Foreign(ObjectId::Server.into()))),
        );
        all.push(Reference { kind: node.held_by(), forward: false, target: parent });
        let definition = Some(node.type_definition()).filter(|id| !id.is_null()).map(Target::Foreign);
        all.extend(definition.map(|target| Reference {
            kind: ReferenceTypeId::HasTypeDefinition,
            forward: true,
            target,
        }));
        Some(all)
    }

    pub async fn browse(&self, context: &RequestContext, requests: &mut [BrowseNode]) {
        let deadline = Instant::now() + PATIENCE;
        for request in requests {
            self.settle(request.node_id(), deadline).await;
            let types = context.type_tree.read();
            let mut waiting = match request.take_continuation_point::<VecDeque<ReferenceDescription>>() {
                Some(waiting) => *waiting,
                None => {
                    let Some(references) = self.references(request.node_id(), None) else {
                        // The library's own managers call any node Good.
                        if request.node_id().namespace == METERS_NAMESPACE {
                            request.set_status(StatusCode::BadNodeIdUnknown);
                        }
                        continue;
                    };
                    describe(request, references, &*types)
                }
            };
            request.set_status(StatusCode::Good);
            while let Some(reference) = waiting.pop_front() {
                if let AddReferenceResult::Full(reference) = request.add(&*types, reference) {
                    waiting.push_front(reference);
                    request.set_next_continuation_point(Box::new(waiting));
                    break;
                }
            }
        }
    }

    pub async fn translate(
        &self,
        context: &RequestContext,
        item: &mut BrowsePathItem<'_>,
        deadline: Instant,
    ) {
        if let Some(name) = item.unmatched_browse_name() {
            if !self.node(item.node_id()).is_some_and(|node| same_name(&node.browse_name(), name)) {
                return;
            }
            item.set_browse_name_matched(context.current_node_manager_index);
        }
        // Conditions are not nodes, but clients look for this method on them.
        if let ([only], Some(_)) = (item.path(), split_condition(item.node_id()))
            && only.target_name == QualifiedName::from("Acknowledge")
        {
            return item.add_element(MethodId::AcknowledgeableConditionType_Acknowledge.into(), 1, None);
        }
        let mut current = item.node_id().clone();
        for (element, depth) in item.path().iter().take(MAX_PATH_ELEMENTS).zip(1..) {
            self.settle(&current, deadline).await;
            let references =
                self.references(&current, Some(element.target_name.name.as_ref())).unwrap_or_default();
            let types = context.type_tree.read();
            let mut next = None;
            for reference in references.into_iter().filter(|reference| follows(element, reference, &*types)) {
                match reference.target {
                    Target::Ours(node) if same_name(&node.browse_name(), &element.target_name) => {
                        next = Some(node.id())
                    }
                    Target::Ours(_) => {}
                    Target::Foreign(id) => item.add_element(id, depth, Some(element.target_name.clone())),
                }
            }
            let Some(next) = next else { return };
            if depth == item.path().len() {
                item.add_element(next, depth, None);
                return;
            }
            current = next;
        }
    }
}

/// Describes the references that the request's direction allows. The library finishes foreign ones.
fn describe(
    request: &mut BrowseNode,
    references: Vec<Reference>,
    types: &dyn TypeTree,
) -> VecDeque<ReferenceDescription> {
    let mut described = VecDeque::new();
    for Reference { kind, forward, target } in references {
        let allowed = if forward { request.allows_forward() } else { request.allows_inverse() };
        match target {
            _ if !allowed || !request.allows_reference_type(&kind.into(), types) => {}
            Target::Ours(node) => described.push_back(node.metadata().into_ref_desc(forward, kind)),
            Target::Foreign(id) => {
                let direction =
                    if forward { ReferenceDirection::Forward } else { ReferenceDirection::Inverse };
                request.push_external_reference(ExternalReference::new(id.into(), kind.into(), direction));
            }
        }
    }
    described
}

fn follows(element: &RelativePathElement, reference: &Reference, types: &dyn TypeTree) -> bool {
    let (wanted, kind) = (&element.reference_type_id, NodeId::from(reference.kind));
    reference.forward != element.is_inverse
        && (wanted.is_null()
            || *wanted == kind
            || element.include_subtypes && types.is_subtype_of(&kind, wanted))
}
