-- The files of src/lua are parts that scripts.rs joins, so each may use the locals of those before it.
std = "lua51"
max_line_length = 100
read_globals = { "redis", "KEYS", "ARGV" }

local writable = { "demand_writable" }
local record = { "expiry", "is_live", "is_swappable", "outlive" }
local indexes = { "fields", "indexes", "is_listed", "revoke" }
local members = { "each_member", "BATCH" }
local changes = { "keep_changes", "record_change" }
local replicas = { "online_replicas" }
local write = {
  "base", "value", "ttl", "now", "old_id", "NOT_SWAPPABLE", "WRITTEN", "ID_IN_USE", "commit",
}
local pointers = { "claim", "release", "point_family", "keep_family", "points_here" }

local function part(name, offers, ...)
  local uses, unused = {}, {}
  for _, names in ipairs({ ... }) do
    for _, used in ipairs(names) do uses[#uses + 1] = used end
  end
  for _, offered in ipairs(offers) do unused[#unused + 1] = "211/" .. offered end
  files["src/lua/" .. name .. ".lua"] = { read_globals = uses, ignore = unused }
end

part("writable", writable)
part("replicas", replicas)
part("record", record)
part("indexes", indexes)
part("members", members, indexes)
part("changes", changes, record)
part("record_change", {}, changes)
part("commit_session", {}, changes, write)
part("commit", write, record, indexes)
part("pointers", pointers, record, indexes, write)
part("commit_token", {}, indexes, write, pointers)
part("denylist", {}, writable, changes, write, replicas)
part("load", {}, writable, indexes)
part("swap_session", {}, record)
part("list", {}, writable, record, members)
part("scan", {}, writable, indexes)
part("erase", {}, indexes)
part("revoke_record", {}, writable, record, changes, indexes, replicas)
part("revoke_index", {}, writable, record, changes, indexes, members, replicas)
