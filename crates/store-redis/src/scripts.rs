//! The Lua scripts. Each is safe to send twice, and on a cluster touches one slot.

use std::sync::LazyLock;

pub(crate) struct Script {
    pub(crate) source: &'static str,
    pub(crate) hash: LazyLock<String>,
}

/// A script made of the named files of `lua/`, and then its own lines.
macro_rules! script {
    ($(#[$doc:meta])* $name:ident = $($file:literal)* => $main:literal) => {
        $(#[$doc])*
        pub(crate) static $name: Script = {
            const SOURCE: &str = concat!($(include_str!(concat!("lua/", $file, ".lua")),)* $main);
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

script! {
    /// The four above as one step, where there are no slots.
    /// KEYS: the record, the token's pointer, the family's pointer.
    COMMIT_TOKEN = "record" "commit" "pointers" => "
        if not claim(KEYS[2]) then return ID_IN_USE end
        point_family(KEYS[3])
        local outcome = commit()
        if outcome == NOT_SWAPPABLE then release(KEYS[2]) end
        return outcome"
}

script! {
    /// A token's record in one step, where there are no slots. KEYS: its pointer. ARGV: root, id.
    LOAD_TOKEN = => "
        local held = redis.call('GET', KEYS[1])
        return held and redis.call('GET', ARGV[1] .. '{' .. string.sub(held, 1, 4) .. '}:r:' .. ARGV[2])"
}

script! {
    /// Ids and values in turn. KEYS: an index. ARGV: base, now.
    LIST = "record" "members" => "
        local found = {}
        each_member(ARGV[1], KEYS[1], function(id, value)
          if is_live(value, tonumber(ARGV[2])) then
            found[#found + 1] = id
            found[#found + 1] = value
          end
        end)
        return found"
}

script! {
    /// KEYS: a record. ARGV: base, now, its id.
    REVOKE_RECORD = "record" => "
        local value = redis.call('GET', KEYS[1])
        if not value then return 0 end
        revoke(ARGV[1], ARGV[3], value)
        return is_live(value, tonumber(ARGV[2])) and 1 or 0"
}

script! {
    /// KEYS: an index. ARGV: base, now, an id to spare.
    REVOKE_INDEX = "record" "members" => "
        local ended = 0
        each_member(ARGV[1], KEYS[1], function(id, value)
          if id == ARGV[3] then return end
          revoke(ARGV[1], id, value)
          if is_live(value, tonumber(ARGV[2])) then ended = ended + 1 end
        end)
        return ended"
}
