//! The nodes that are the same in every server: the standard's, and our types.

use std::collections::{HashMap, HashSet};
use std::sync::LazyLock;

use opcua_types::{AttributeId, NodeClass, NodeId, ObjectTypeId, QualifiedName, ReferenceTypeId, Variant};

use super::{node_set, server_object, standard};
use crate::model::Text;
use crate::ua::events::filter::Types;
use crate::ua::ids;

static CATALOG: LazyLock<Catalog> = LazyLock::new(|| {
    let mut draft = Draft::default();
    standard::load(&mut draft);
    node_set::load(&mut draft);
    server_object::complete(&mut draft);
    draft.finish()
});

/// Loading it takes a moment, the first time.
pub fn catalog() -> &'static Catalog {
    &CATALOG
}

pub struct Fixed {
    pub id: NodeId,
    pub class: NodeClass,
    /// Also its display name.
    pub name: QualifiedName,
    pub description: Option<Box<Text>>,
    /// Those of its class.
    pub attributes: Vec<(AttributeId, Variant)>,
    links: Box<[Edge]>,
}

/// One end of a reference. Nodes are known by their place in the catalog.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Edge {
    is_inverse: bool,
    target: u32,
    /// The number of one of the standard's reference types.
    kind: u32,
}

impl Fixed {
    pub fn new(
        id: NodeId,
        class: NodeClass,
        name: QualifiedName,
        attributes: Vec<(AttributeId, Variant)>,
    ) -> Self {
        Self { id, class, name, description: None, attributes, links: Box::default() }
    }

    pub fn attribute(&self, wanted: AttributeId) -> Option<&Variant> {
        self.attributes.iter().find(|(id, _)| *id == wanted).map(|(_, value)| value)
    }

    pub fn set(&mut self, attribute: AttributeId, value: Variant) {
        self.attributes.retain(|(id, _)| *id != attribute);
        self.attributes.push((attribute, value));
    }

    pub fn is_meters_folder(&self) -> bool {
        self.id.namespace == ids::METERS_NAMESPACE
    }
}

/// A catalog being put together.
#[derive(Default)]
pub struct Draft {
    pub nodes: Vec<Fixed>,
    /// Source, type and target. One that leads to no node is dropped.
    pub references: Vec<(NodeId, u32, NodeId)>,
}

impl Draft {
    pub fn refer(&mut self, source: impl Into<NodeId>, kind: ReferenceTypeId, target: impl Into<NodeId>) {
        self.references.push((source.into(), kind as u32, target.into()));
    }

    /// `roots`, and all that they hold or organise.
    pub fn subtrees(&self, roots: impl IntoIterator<Item = NodeId>) -> HashSet<NodeId> {
        use ReferenceTypeId::{HasComponent, HasProperty, Organizes};
        let mut children = HashMap::<_, Vec<_>>::new();
        for (source, kind, target) in &self.references {
            if [HasComponent, HasProperty, Organizes].iter().any(|holding| *holding as u32 == *kind) {
                children.entry(source).or_default().push(target.clone());
            }
        }
        let (mut found, mut waiting) = (HashSet::new(), Vec::from_iter(roots));
        while let Some(id) = waiting.pop() {
            waiting.extend(children.remove(&id).unwrap_or_default());
            found.insert(id);
        }
        found
    }

    fn finish(self) -> Catalog {
        let Self { mut nodes, references } = self;
        nodes.shrink_to_fit();
        let places: HashMap<_, _> =
            nodes.iter().zip(0..).map(|(node, place)| (node.id.clone(), place)).collect();
        let mut links = vec![Vec::new(); nodes.len()];
        for (source, kind, target) in references {
            if let (Some(&source), Some(&target)) = (places.get(&source), places.get(&target)) {
                links[source as usize].push(Edge { is_inverse: false, target, kind });
                links[target as usize].push(Edge { is_inverse: true, target: source, kind });
            }
        }
        for (node, mut links) in nodes.iter_mut().zip(links) {
            links.sort_unstable();
            links.dedup();
            node.links = links.into();
        }
        let mut catalog = Catalog { nodes, places, event_fields: HashSet::new() };
        catalog.event_fields = catalog.list_event_fields();
        catalog
    }
}

pub struct Catalog {
    nodes: Vec<Fixed>,
    places: HashMap<NodeId, u32>,
    /// The name of everything, at any depth, that an event type declares.
    event_fields: HashSet<String>,
}

impl Catalog {
    pub fn get(&self, id: &NodeId) -> Option<&Fixed> {
        self.places.get(id).map(|place| &self.nodes[*place as usize])
    }

    /// Each reference's type, whether it is forward, and its other end.
    pub fn references<'a>(&'a self, node: &'a Fixed) -> impl Iterator<Item = (u32, bool, &'a Fixed)> {
        node.links.iter().map(|link| (link.kind, !link.is_inverse, &self.nodes[link.target as usize]))
    }

    pub fn follow<'a>(&'a self, node: &'a Fixed, wanted: ReferenceTypeId) -> impl Iterator<Item = &'a Fixed> {
        let is_wanted = move |kind: u32, is_forward: bool| is_forward && kind == wanted as u32;
        self.references(node)
            .filter_map(move |(kind, is_forward, target)| is_wanted(kind, is_forward).then_some(target))
    }

    /// Its properties and components, each with the reference that holds it.
    pub fn members<'a>(&'a self, node: &'a Fixed) -> impl Iterator<Item = (ReferenceTypeId, &'a Fixed)> {
        let kinds = [ReferenceTypeId::HasProperty, ReferenceTypeId::HasComponent];
        kinds.into_iter().flat_map(move |kind| self.follow(node, kind).map(move |member| (kind, member)))
    }

    /// The type itself, and then its supertypes up to the root.
    pub fn ancestry(&self, id: &NodeId) -> impl Iterator<Item = &Fixed> + use<'_> {
        std::iter::successors(self.get(id), |node| {
            let is_up = |link: &&Edge| link.is_inverse && link.kind == ReferenceTypeId::HasSubtype as u32;
            node.links.iter().find(is_up).map(|link| &self.nodes[link.target as usize])
        })
    }

    fn list_event_fields(&self) -> HashSet<String> {
        let mut waiting = Vec::from_iter(self.get(&ObjectTypeId::BaseEventType.into()));
        let mut names = HashSet::new();
        while let Some(node) = waiting.pop() {
            waiting.extend(self.follow(node, ReferenceTypeId::HasSubtype));
            for (_, member) in self.members(node) {
                names.insert(member.name.name.to_string());
                waiting.push(member);
            }
        }
        names
    }
}

/// A field is known by its name alone, as clients differ on the namespace of ours.
impl Types for Catalog {
    fn is_subtype(&self, id: &NodeId, of: &NodeId) -> bool {
        self.ancestry(id).any(|node| node.id == *of)
    }

    fn exists(&self, id: &NodeId) -> bool {
        self.places.contains_key(id)
    }

    fn declaring_type(&self, event_type: &NodeId, name: &QualifiedName) -> Option<NodeId> {
        let declares = |node: &&Fixed| self.members(node).any(|(_, member)| member.name.name == name.name);
        self.ancestry(event_type).filter(declares).last().map(|node| node.id.clone())
    }

    fn is_field(&self, path: &[QualifiedName]) -> bool {
        path.iter().all(|name| self.event_fields.contains(name.name.as_ref()))
    }
}
