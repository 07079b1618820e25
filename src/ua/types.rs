//! Our types, loaded from the node set that is embedded in the binary.

use std::sync::Arc;

use opcua::nodes::{ImportedItem, NodeSet2Import, NodeSetImport, NodeSetNamespaceMapper};
use opcua::server::node_manager::memory::simple_node_manager_imports;
use opcua::server::node_manager::{DynNodeManager, NodeManagerBuilder, ServerContext};

use super::{METERS_URI, TYPES_URI};
use crate::model::{Keyword, Language};

const NODE_SET: &str = include_str!("../../nodesets/Meterua.NodeSet2.xml");

pub struct Types(NodeSet2Import);

impl Types {
    pub fn load(language: Language) -> anyhow::Result<Self> {
        Ok(Self(NodeSet2Import::new_str(language.word(), NODE_SET, Vec::new())?))
    }
}

impl NodeSetImport for Types {
    /// The library's own version prints to standard output.
    fn register_namespaces(&self, namespaces: &mut NodeSetNamespaceMapper) {
        namespaces.add_namespace(TYPES_URI, 1);
    }

    fn get_own_namespaces(&self) -> Vec<String> {
        self.0.get_own_namespaces()
    }

    fn load<'a>(
        &'a self,
        namespaces: &'a NodeSetNamespaceMapper,
    ) -> Box<dyn Iterator<Item = ImportedItem> + 'a> {
        self.0.load(namespaces)
    }
}

impl NodeManagerBuilder for Types {
    fn build(self: Box<Self>, library: ServerContext) -> Arc<DynNodeManager> {
        // Namespaces are numbered as they are added, and the meters' comes first.
        library.type_tree.write().namespaces_mut().add_namespace(METERS_URI);
        Box::new(simple_node_manager_imports(vec![self], "types")).build(library)
    }
}
