//! The Lua scripts. Each is safe to send twice, and on a cluster touches one slot.

use std::sync::LazyLock;

pub(crate) struct Script {
    pub(crate) source: &'static str,
    pub(crate) hash: LazyLock<String>,
}

/// A script made of the named files of `lua/`, and then perhaps a line that calls one's function.
macro_rules! script {
    ($name:ident = $($file:literal)+ $(=> $main:literal)?) => {
        pub(crate) static $name: Script = {
            const SOURCE: &str =
                concat!($(include_str!(concat!("lua/", $file, ".lua")),)+ $($main)?);
            let hash = || redis::Script::new(SOURCE).get_hash().to_owned();
            Script { source: SOURCE, hash: LazyLock::new(hash) }
        };
    };
}

/// What `commit` gives when the old record was not as expected, and the new id is unused.
pub(crate) const NOT_SWAPPABLE: i64 = 0;
pub(crate) const WRITTEN: i64 = 1;

script!(COMMIT = "record" "commit" => "return commit()");
script!(CLAIM = "record" "commit" "pointers" => "return claim(KEYS[1]) and 1 or 0");
script!(POINT_FAMILY = "record" "commit" "pointers" => "point_family(KEYS[1]) return 1");
script!(RELEASE = "record" "commit" "pointers" => "release(KEYS[1]) return 1");
script!(COMMIT_TOKEN = "record" "commit" "pointers" "commit_token");
script!(LOAD_TOKEN = "load_token");
script!(LIST = "record" "members" "list");
script!(REVOKE_RECORD = "record" "revoke_record");
script!(REVOKE_INDEX = "record" "members" "revoke_index");
