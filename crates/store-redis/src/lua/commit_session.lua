-- A login, which keeps the set of changes in existence, or the swap of a change of claims.
-- KEYS: the record, the set. ARGV: as for `commit`.

local outcome = commit()
if old_id ~= '' then
  record_change(KEYS[2], base)
elseif outcome == WRITTEN then
  keep_changes(KEYS[2], ttl)
end
return outcome
