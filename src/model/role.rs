//! What a user may do.

use serde::{Deserialize, Serialize};

use super::Keyword;

/// Each role may do everything that the ones before it may.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Role {
    Viewer,
    Operator,
    Engineer,
}

impl Keyword for Role {
    const WORDS: &[(&str, Self)] =
        &[("viewer", Self::Viewer), ("operator", Self::Operator), ("engineer", Self::Engineer)];
}
