//! The View service set (Part 4, 5.9).

use opcua_types::{
    BrowsePathResult, BrowsePathTarget, ByteString, Identifier, NodeClass, NodeId, ObjectId, QualifiedName,
    ReferenceDescription, StatusCode,
};
use tokio::time::Instant;

use super::{Answer, Request};
use crate::ua::events::filter::Types;
use crate::ua::ids::{METERS_NAMESPACE, TYPES_NAMESPACE};
use crate::ua::limits;
use crate::ua::session::Mark;
use crate::ua::space::{Node, PATIENCE, Reference, Space, catalog};
use crate::ua::wire::{Operations, Response, Writer, decodable};

/// A BrowseResult with a continuation point and no reference.
const RESULT_BYTES: usize = 20;
/// The most nodes that one step of a browse path may lead to.
const MOST_MATCHES: usize = 100;
/// Part 3 allows no longer identifier.
const IDENTIFIER_BYTES: usize = 4096;

decodable! {
    struct Description {
        node: NodeId,
        direction: u32,
        reference_type: NodeId,
        with_subtypes: bool,
        class_mask: u32,
        result_mask: u32,
    }

    pub struct Browse {
        view: NodeId,
        _view_time: i64,
        _view_version: u32,
        page_length: u32,
        nodes: Operations<Description, { limits::NODES_PER_BROWSE }>,
    }

    pub struct BrowseNext {
        release: bool,
        points: Operations<ByteString, { limits::NODES_PER_BROWSE }>,
    }

    struct Step {
        reference_type: NodeId,
        is_inverse: bool,
        with_subtypes: bool,
        name: QualifiedName,
    }

    pub struct Path {
        start: NodeId,
        steps: Vec<Step>,
    }
}

/// A Browse of one node, as far as it has come. It holds no references, however many are left.
struct Cursor {
    description: Description,
    page_length: usize,
    last: Option<LastSent>,
}

struct LastSent {
    /// Where it was among the node's references. It moves if meters come or go.
    place: usize,
    kind: u32,
    is_forward: bool,
    target: NodeId,
}

/// A null type stands for any.
fn is_of_type(reference: &Reference, wanted: &NodeId, with_subtypes: bool) -> bool {
    let kind = NodeId::new(0, reference.kind);
    wanted.is_null() || kind == *wanted || with_subtypes && catalog().is_subtype(&kind, wanted)
}

impl Description {
    fn check(&self) -> Result<(), StatusCode> {
        let kind = catalog().get(&self.reference_type).map(|node| node.class);
        if self.direction > 2 {
            Err(StatusCode::BadBrowseDirectionInvalid)
        } else if !self.reference_type.is_null() && kind != Some(NodeClass::ReferenceType) {
            Err(StatusCode::BadReferenceTypeIdInvalid)
        } else {
            Ok(())
        }
    }

    fn wants(&self, reference: &Reference) -> bool {
        // Forward is 0, Inverse 1 and Both 2.
        self.direction != u32::from(reference.is_forward)
            && (self.class_mask == 0 || self.class_mask & reference.target.class() as u32 != 0)
            && is_of_type(reference, &self.reference_type, self.with_subtypes)
    }

    fn describe(&self, Reference { kind, is_forward, target }: &Reference) -> ReferenceDescription {
        let wants = |bit: u32| self.result_mask & bit != 0;
        ReferenceDescription {
            node_id: target.id().into(),
            reference_type_id: NodeId::new(0, if wants(1) { *kind } else { 0 }),
            is_forward: wants(2) && *is_forward,
            node_class: if wants(4) { target.class() } else { NodeClass::Unspecified },
            browse_name: if wants(8) { target.browse_name() } else { QualifiedName::null() },
            display_name: if wants(16) { target.display_name() } else { Default::default() },
            type_definition: if wants(32) { target.type_definition() } else { NodeId::null() }.into(),
        }
    }
}

impl Cursor {
    /// Where to go on among the node's present references.
    fn resume(&self, references: &[Reference]) -> Result<usize, StatusCode> {
        let Some(last) = &self.last else { return Ok(0) };
        let is_last = |place: &usize| {
            let same = |found: &Reference| {
                (found.kind, found.is_forward) == (last.kind, last.is_forward)
                    && found.target.id() == last.target
            };
            references.get(*place).is_some_and(same)
        };
        let found = [last.place].into_iter().chain(0..references.len()).find(is_last);
        found.map(|place| place + 1).ok_or(StatusCode::BadContinuationPointInvalid)
    }

    /// Encodes the next page, of at most `room` bytes, and moves past it.
    fn page(&mut self, space: Space<'_>, room: usize) -> Result<BrowsePage, StatusCode> {
        let node = space.node(&self.description.node).ok_or(StatusCode::BadNodeIdUnknown)?;
        self.description.check()?;
        let references = space.references_for(&node, &self.description.reference_type, None);
        let (mut page, mut last_place) = (BrowsePage::default(), None);
        for (place, reference) in references.iter().enumerate().skip(self.resume(&references)?) {
            if !self.description.wants(reference) {
                continue;
            }
            let before = page.encoded.len();
            if page.count == self.page_length
                || page.encoded.put(&self.description.describe(reference)).len() > room
            {
                page.encoded.0.truncate(before);
                page.has_more = true;
                break;
            }
            (page.count, last_place) = (page.count + 1, Some(place));
        }
        if let Some(place) = last_place {
            let Reference { kind, is_forward, ref target } = references[place];
            self.last = Some(LastSent { place, kind, is_forward, target: target.id() });
        }
        Ok(page)
    }
}

#[derive(Default)]
struct BrowsePage {
    count: usize,
    encoded: Writer,
    has_more: bool,
}

pub async fn browse(request: &Request<'_>, browse: Browse) -> Answer {
    if !browse.view.is_null() {
        return Err(StatusCode::BadViewIdUnknown);
    }
    let page_length = if browse.page_length == 0 { usize::MAX } else { browse.page_length as usize };
    let cursors =
        browse.nodes.0.into_iter().map(|description| Ok(Cursor { description, page_length, last: None }));
    answer(request, ObjectId::BrowseResponse_Encoding_DefaultBinary, cursors.collect()).await
}

pub async fn browse_next(request: &Request<'_>, next: BrowseNext) -> Answer {
    let take = |point| request.session.state().browse_points.take::<Cursor>(point);
    let cursors = next.points.0.iter().map(take);
    if !next.release {
        return answer(request, ObjectId::BrowseNextResponse_Encoding_DefaultBinary, cursors.collect()).await;
    }
    let mut response = Response::new(ObjectId::BrowseNextResponse_Encoding_DefaultBinary);
    response.u32(next.points.0.len() as u32);
    for released in cursors {
        response.put(&released.err().unwrap_or(StatusCode::Good)).null().null();
    }
    response.null();
    Ok(response)
}

async fn answer(
    request: &Request<'_>,
    encoding: ObjectId,
    cursors: Vec<Result<Cursor, StatusCode>>,
) -> Answer {
    let (mark, deadline) = (request.session.state().browse_points.mark(), request.patience(PATIENCE));
    let (mut response, mut left, mut has_moved) = (Response::new(encoding), cursors.len(), false);
    response.u32(left as u32);
    for cursor in cursors {
        request.proceed(&response).await?;
        let room = request.limit.saturating_sub(response.len() + 4 + left * RESULT_BYTES);
        left -= 1;
        let result = async { next_page(request, cursor?, room, mark, deadline).await }.await;
        has_moved |= !result.as_ref().is_ok_and(|(page, _)| page.count == 0 && page.has_more);
        match result {
            Ok((page, point)) => response.u32(0).put(&point).u32(page.count as u32).raw(&page.encoded.0),
            Err(status) => response.put(&status).null().null(),
        };
    }
    response.null();
    // If not even one reference fits, a client that went on asking would never end.
    if has_moved { Ok(response) } else { Err(StatusCode::BadResponseTooLarge) }
}

async fn next_page(
    request: &Request<'_>,
    mut cursor: Cursor,
    room: usize,
    mark: Mark,
    deadline: Instant,
) -> Result<(BrowsePage, ByteString), StatusCode> {
    let space = request.services.space();
    space.settle(&cursor.description.node, deadline).await;
    let page = cursor.page(space, room)?;
    let point =
        page.has_more.then(|| request.session.state().browse_points.add(cursor, 1, mark)).transpose()?;
    Ok((page, point.unwrap_or_default()))
}

pub async fn translate(
    request: &Request<'_>,
    paths: Operations<Path, { limits::PATHS_PER_TRANSLATE }>,
) -> Answer {
    let mut response = Response::new(ObjectId::TranslateBrowsePathsToNodeIdsResponse_Encoding_DefaultBinary);
    let deadline = request.patience(PATIENCE);
    response.u32(paths.0.len() as u32);
    for path in &paths.0 {
        request.proceed(&response).await?;
        let found = follow(request, path, deadline).await;
        let target =
            |node: &Node| BrowsePathTarget { target_id: node.id().into(), remaining_path_index: u32::MAX };
        response.put(&BrowsePathResult {
            targets: found.as_ref().ok().map(|nodes| nodes.iter().map(target).collect()),
            status_code: found.err().unwrap_or(StatusCode::Good),
        });
    }
    response.null();
    Ok(response)
}

impl Step {
    fn leads_along(&self, reference: &Reference) -> bool {
        // A client need not know which of our two namespaces a name is in.
        let is_ours = |namespace| [METERS_NAMESPACE, TYPES_NAMESPACE].contains(&namespace);
        let (wanted, (namespace, name)) = (self.name.namespace_index, reference.target.name());
        reference.is_forward != self.is_inverse
            && self.name.name == name
            && (namespace == wanted || is_ours(namespace) && is_ours(wanted))
            && is_of_type(reference, &self.reference_type, self.with_subtypes)
    }
}

async fn follow(
    request: &Request<'_>,
    Path { start, steps }: &Path,
    deadline: Instant,
) -> Result<Vec<Node>, StatusCode> {
    let space = request.services.space();
    let mut reached = vec![space.node_soon(start, deadline).await?];
    match steps.len() {
        0 => return Err(StatusCode::BadNothingToDo),
        _ if steps.iter().any(|step| step.name.name.is_empty()) => {
            return Err(StatusCode::BadBrowseNameInvalid);
        }
        length if length > limits::PATH_ELEMENTS => return Err(StatusCode::BadQueryTooComplex),
        _ => {}
    }
    for step in steps {
        let mut next: Vec<Node> = Vec::new();
        for id in reached.iter().map(Node::id) {
            request.pace.step().await;
            space.settle(&id, deadline).await;
            let references = space
                .node(&id)
                .map(|node| space.references_for(&node, &step.reference_type, Some(step.name.name.as_ref())));
            for Reference { target, .. } in
                references.into_iter().flatten().filter(|each| step.leads_along(each))
            {
                if next.iter().all(|known| known.id() != target.id()) {
                    next.push(target);
                }
                if next.len() > MOST_MATCHES {
                    return Err(StatusCode::BadTooManyMatches);
                }
            }
        }
        reached = next;
    }
    if reached.is_empty() { Err(StatusCode::BadNoMatch) } else { Ok(reached) }
}

type Registered = Operations<NodeId, { limits::NODES_PER_REGISTER }>;

/// A node is found as quickly by its own id as by any other, so that is what the client gets back.
pub fn register(nodes: Registered) -> Answer {
    let is_invalid = |id: &NodeId| match &id.identifier {
        Identifier::String(text) => text.as_ref().chars().count() > IDENTIFIER_BYTES,
        Identifier::ByteString(bytes) => bytes.as_ref().len() > IDENTIFIER_BYTES,
        _ => false,
    };
    if nodes.0.iter().any(is_invalid) {
        return Err(StatusCode::BadNodeIdInvalid);
    }
    let mut response = Response::new(ObjectId::RegisterNodesResponse_Encoding_DefaultBinary);
    response.list(&nodes.0);
    Ok(response)
}

pub fn unregister(_nodes: Registered) -> Response {
    Response::new(ObjectId::UnregisterNodesResponse_Encoding_DefaultBinary)
}
