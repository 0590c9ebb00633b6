-- One step of a scan for a subject's records, ended ones too. Gives the server's id, the next
-- cursor, and the records: their ids and values, in turn.
-- KEYS: two that never exist, so that it fails while a cluster moves this slot.
-- ARGV: base, the subject's index, the pattern of the shard's records, a cursor.

local base, index, pattern, from = unpack(ARGV, 1, 4)
demand_writable(base)
local cursor, keys = unpack(redis.call('SCAN', from, 'MATCH', pattern, 'COUNT', 2000))
local found = {}
for _, key in ipairs(keys) do
  local id, value = string.sub(key, #base + 3), redis.call('GET', key)
  local by_subject = value and indexes(base, value)
  -- A damaged record does not tell whose it is, so the index is believed.
  if by_subject == index or (value and not by_subject and redis.call('ZSCORE', index, id)) then
    found[#found + 1] = id
    found[#found + 1] = value
  end
end
local info = redis.pcall('INFO', 'server')
return { type(info) == 'string' and string.match(info, 'run_id:(%x+)') or '', cursor, found }
