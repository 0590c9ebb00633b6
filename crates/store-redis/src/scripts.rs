//! The Lua scripts. Each is safe to send twice, and on a cluster touches one slot.

use std::sync::LazyLock;

pub(crate) struct Script {
    pub(crate) source: &'static str,
    pub(crate) hash: LazyLock<String>,
    /// Whether the server's role is checked with it: its reply shows a record as live, or confirms a
    /// revocation.
    pub(crate) needs_master: bool,
}

/// A script made of the named files of `lua/`, and then perhaps a line that calls one's function.
macro_rules! script {
    (on master $($script:tt)+) => { script!(@true $($script)+); };
    ($name:ident = $($parts:tt)+) => { script!(@false $name = $($parts)+); };
    (@$needs_master:literal $name:ident = $($file:literal)+ $(=> $main:literal)?) => {
        pub(crate) static $name: Script = {
            const SOURCE: &str =
                concat!($(include_str!(concat!("lua/", $file, ".lua")),)+ $($main)?);
            let hash = || redis::Script::new(SOURCE).get_hash().to_owned();
            Script { source: SOURCE, hash: LazyLock::new(hash), needs_master: $needs_master }
        };
    };
}

/// What `commit` gives when the old record was not as expected, and the new id is unused.
pub(crate) const NOT_SWAPPABLE: i64 = 0;
pub(crate) const WRITTEN: i64 = 1;
/// Another write's record has the new id.
pub(crate) const ID_IN_USE: i64 = 2;

script!(COMMIT = "record" "indexes" "commit" => "return commit()");
script!(RESERVE_ID = "record" "indexes" "commit" "pointers" => "return claim(KEYS[1]) and 1 or 0");
script!(ADD_FAMILY_SHARD = "record" "indexes" "commit" "pointers" => "point_family(KEYS[1]) return 1");
script!(EXTEND_FAMILY_TTL = "record" "indexes" "commit" "pointers" => "return keep_family(KEYS[1])");
script!(RELEASE = "record" "indexes" "commit" "pointers" => "release(KEYS[1]) return 1");
script!(COMMIT_TOKEN = "record" "indexes" "commit" "pointers" "commit_token");
script!(COMMIT_SESSION = "record" "changes" "indexes" "commit" "commit_session");
script!(KEEP_CHANGES = "record" "changes" => "keep_changes(KEYS[1], ARGV[1]) return 1");
script!(RECORD_CHANGE = "record" "changes" "record_change");
script!(SWAP_SESSION = "record" "swap_session");
script!(on master DENYLIST = "writable" "record" "changes" "indexes" "commit" "replicas" "denylist");
script!(DROP_INDEX = "drop_index");
script!(DROP_POINTER = "drop_pointer");
script!(ERASE = "indexes" "erase");
script!(TOUCH = "touch");
script!(on master LOAD = "writable" "indexes" "load");
script!(on master LIST = "writable" "record" "indexes" "members" "list");
script!(on master SCAN = "writable" "indexes" "scan");
script!(on master REVOKE_RECORD = "writable" "record" "changes" "indexes" "replicas" "revoke_record");
script!(on master REVOKE_INDEX = "writable" "record" "changes" "indexes" "members" "replicas" "revoke_index");
