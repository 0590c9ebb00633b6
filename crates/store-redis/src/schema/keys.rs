//! The keys, in layout 1. Users' text only ever ends a key, after the hash tag.
//!
//! | Key after `<prefix>:1:` | Type | Holds |
//! |---|---|---|
//! | `{<shard>}:r:<id>` | string | a record |
//! | `{<shard>}:s:<subject>` | sorted set | the subject's unrevoked ids, by expiry |
//! | `{<shard>}:f:<family>` | sorted set | the family's unrevoked ids in this shard, by expiry |
//! | `{<shard>}:w` | string | nothing; a write for `WAIT` to wait for |
//! | `t:<id>` | string | the shard of a token, whose id does not tell it |
//! | `f:<family>` | set | the shards of a family |
//! | `changes` | sorted set | the shards that have changed, in the order of their last changes |

use std::sync::Arc;

use token_core::store::RecordId;

#[derive(Debug, Clone)]
pub(crate) struct Keys(Arc<str>);

impl Keys {
    pub(crate) fn new(prefix: Option<&str>) -> Self {
        Self(format!("{}:1:", prefix.unwrap_or("tokenwheel")).into())
    }

    pub(crate) fn root(&self) -> &str {
        &self.0
    }

    /// What all keys of one shard, and so of one cluster slot, start with.
    pub(crate) fn base(&self, shard: &str) -> String {
        [&self.0, "{", shard, "}:"].concat()
    }

    pub(crate) fn record(&self, shard: &str, id: &RecordId) -> String {
        self.base(shard) + "r:" + id.as_str()
    }

    /// The pattern of a shard's records, in which the prefix is only text.
    pub(crate) fn records_pattern(&self, shard: &str) -> String {
        let escape = |it| r"\*?[]".contains(it).then_some('\\').into_iter().chain([it]);
        self.base(shard).chars().flat_map(escape).collect::<String>() + "r:*"
    }

    pub(crate) fn subject_index(&self, shard: &str, subject: &str) -> String {
        self.base(shard) + "s:" + subject
    }

    pub(crate) fn family_index(&self, shard: &str, family: &str) -> String {
        self.base(shard) + "f:" + family
    }

    pub(crate) fn touched(&self, shard: &str) -> String {
        self.base(shard) + "w"
    }

    pub(crate) fn changes(&self) -> String {
        [&self.0, "changes"].concat()
    }

    pub(crate) fn token_pointer(&self, id: &RecordId) -> String {
        [&self.0, "t:", id.as_str()].concat()
    }

    pub(crate) fn family_pointer(&self, family: &str) -> String {
        [&self.0, "f:", family].concat()
    }
}
