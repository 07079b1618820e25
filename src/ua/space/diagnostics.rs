//! The nodes that stand for each session and each subscription in the Server object's diagnostics
//! (Part 5, 6.3.4 and 7.11).

use std::sync::LazyLock;

use opcua_types::{Identifier, NodeId, ObjectId, ObjectTypeId, ReferenceTypeId, VariableId, VariableTypeId};

use super::catalog::{Fixed, catalog};
use super::members::{Member, Members};
use super::server_object::ServerState;
use super::{Node, Reference};
use crate::ua::ids::{self, SERVER_NAMESPACE};

static OF_SESSION: LazyLock<Members> =
    LazyLock::new(|| Members::of(ObjectTypeId::SessionDiagnosticsObjectType));
static OF_SUBSCRIPTION: LazyLock<Members> =
    LazyLock::new(|| Members::of(VariableTypeId::SubscriptionDiagnosticsType));

/// A session's three variables, which a table for the whole server also has a row of.
pub const SESSION: &str = "SessionDiagnostics";
pub const SECURITY: &str = "SessionSecurityDiagnostics";
pub const SUBSCRIPTIONS: &str = "SubscriptionDiagnosticsArray";

const SUMMARY: u32 = ObjectId::Server_ServerDiagnostics_SessionsDiagnosticsSummary as u32;
const SESSION_TABLE: u32 =
    VariableId::Server_ServerDiagnostics_SessionsDiagnosticsSummary_SessionDiagnosticsArray as u32;
const SECURITY_TABLE: u32 =
    VariableId::Server_ServerDiagnostics_SessionsDiagnosticsSummary_SessionSecurityDiagnosticsArray as u32;
const SUBSCRIPTION_TABLE: u32 = VariableId::Server_ServerDiagnostics_SubscriptionDiagnosticsArray as u32;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Subject {
    Session(u32),
    Subscription(u32),
}

/// The node for a subject, or one below it.
#[derive(Clone)]
pub struct Diagnostic {
    pub subject: Subject,
    /// The subject's.
    name: String,
    member: Option<usize>,
}

impl Subject {
    fn members(self) -> &'static Members {
        if matches!(self, Self::Session(_)) { &OF_SESSION } else { &OF_SUBSCRIPTION }
    }

    /// None if there is no such subject, or no such path below it.
    fn node(self, path: Option<&str>, server: &dyn ServerState) -> Option<Node> {
        let member = match path {
            Some(path) => Some(self.members().find(path)?),
            None => None,
        };
        Some(Node::Diagnostic(Diagnostic { subject: self, name: server.name_of(self)?, member }))
    }
}

pub fn find(id: &NodeId, server: &dyn ServerState) -> Option<Node> {
    let found = match &id.identifier {
        _ if id.namespace != SERVER_NAMESPACE => None,
        Identifier::Numeric(number) => Subject::Session(*number).node(None, server),
        Identifier::String(text) => {
            let mut parts = text.as_ref().splitn(3, '.');
            let (kind, number) = (parts.next()?, parts.next()?.parse().ok()?);
            let subject =
                if kind == "Session" { Subject::Session(number) } else { Subject::Subscription(number) };
            subject.node(parts.next(), server)
        }
        _ => None,
    };
    // A node has one id, however else its parts could be spelt.
    found.filter(|node| node.id() == *id)
}

/// The nodes that one of the standard's holds, if it is a list of sessions or of subscriptions.
pub fn rows_of(holder: &Fixed, server: &dyn ServerState) -> Vec<Node> {
    let (subjects, path) = match ids::standard(&holder.id) {
        Some(SUMMARY) => (server.sessions(), None),
        Some(SESSION_TABLE) => (server.sessions(), Some(SESSION)),
        Some(SECURITY_TABLE) => (server.sessions(), Some(SECURITY)),
        Some(SUBSCRIPTION_TABLE) => (server.subscriptions(None), None),
        _ => return Vec::new(),
    };
    subjects.into_iter().filter_map(|subject| subject.node(path, server)).collect()
}

impl Diagnostic {
    pub fn member(&self) -> Option<&'static Member> {
        self.member.map(|place| &self.subject.members()[place])
    }

    /// Empty for the subject's own node.
    pub fn path(&self) -> &'static str {
        self.member().map_or("", |member| &member.path)
    }

    pub fn id(&self) -> NodeId {
        let own = match (self.subject, self.member) {
            (Subject::Session(number), None) => return ids::session_id(number),
            (Subject::Session(number), _) => format!("Session.{number}"),
            (Subject::Subscription(id), _) => format!("Subscription.{id}"),
        };
        NodeId::new(
            SERVER_NAMESPACE,
            self.member().map_or(own.clone(), |member| format!("{own}.{}", member.path)),
        )
    }

    pub fn name(&self) -> (u16, &str) {
        self.member()
            .map_or((SERVER_NAMESPACE, &self.name), |member| (0, member.declaration.name.name.as_ref()))
    }

    /// The type of the subject's own node.
    pub fn subject_type(&self) -> NodeId {
        match self.subject {
            Subject::Session(_) => ObjectTypeId::SessionDiagnosticsObjectType.into(),
            Subject::Subscription(_) => VariableTypeId::SubscriptionDiagnosticsType.into(),
        }
    }

    /// All but the one to its type.
    pub fn references(&self, server: &dyn ServerState) -> Vec<Reference> {
        let within = |member| Node::Diagnostic(Self { member, ..self.clone() });
        let fixed = |number| catalog().get(&NodeId::new(0, number)).map(Node::Fixed);
        let mut children: Vec<_> = self.subject.members().below(self.member).map(Some).map(within).collect();
        let mut parents = vec![self.member().map(|member| within(member.parent))];
        match (self.subject, self.path()) {
            (Subject::Session(_), "") => parents.push(fixed(SUMMARY)),
            (Subject::Session(_), SESSION) => parents.push(fixed(SESSION_TABLE)),
            (Subject::Session(_), SECURITY) => parents.push(fixed(SECURITY_TABLE)),
            (Subject::Session(number), SUBSCRIPTIONS) => {
                children.extend(
                    server.subscriptions(Some(number)).into_iter().filter_map(|each| each.node(None, server)),
                );
            }
            (Subject::Subscription(id), "") => {
                let owner =
                    server.session_of(id).and_then(|session| session.node(Some(SUBSCRIPTIONS), server));
                parents.extend([fixed(SUBSCRIPTION_TABLE), owner]);
            }
            _ => {}
        }
        let component = |is_forward, node| Reference::new(ReferenceTypeId::HasComponent, is_forward, node);
        let parents = parents.into_iter().flatten().map(|parent| component(false, parent));
        children.into_iter().map(|child| component(true, child)).chain(parents).collect()
    }
}
