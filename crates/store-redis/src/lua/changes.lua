-- The set of changes. changes.rs says how it is read. On a cluster it is in another slot, so a
-- write of a record is given no `key`, and a second script follows.

-- A new set starts at a score that no earlier one had, which its member `start` keeps.
---@param key string|nil
---@param ttl string milliseconds
local function keep_changes(key, ttl)
  if not key then return end
  if redis.call('EXISTS', key) == 0 then
    local random = tonumber(string.sub(redis.sha1hex(table.concat(ARGV)), 1, 11), 16)
    redis.call('ZADD', key, string.format('%.0f', random), 'start')
  end
  outlive(key, ttl)
end

-- Scores the shard above all others.
---@param key string|nil
---@param base string
local function record_change(key, base)
  if not key then return end
  keep_changes(key, '60000')
  local last = redis.call('ZRANGE', key, -1, -1, 'WITHSCORES')[2]
  redis.call('ZADD', key, string.format('%.0f', last + 1), string.sub(base, -6, -3))
end
