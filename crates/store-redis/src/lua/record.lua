-- Reading and revoking a record. value.rs gives its layout, and keys.rs the keys'.

---@param value string
---@return number
local function expiry(value)
  return tonumber(string.sub(value, 3, 20))
end

---@param value string
---@param now number
---@return boolean
local function is_live(value, now)
  return string.sub(value, 1, 2) == '1L' and expiry(value) > now
end

-- The keys of the indexes that a record belongs in, each false if it has no subject or family.
---@param base string
---@param value string
---@return string|false, string|false
local function indexes(base, value)
  local subject, family = string.match(value, '^%Z*%z(%Z*)%z(%Z*)')
  return subject ~= '' and base .. 's:' .. subject, family ~= '' and base .. 'f:' .. family
end

---@param base string
---@param id string
---@param value string
local function revoke(base, id, value)
  redis.call('SETRANGE', base .. 'r:' .. id, 1, 'R')
  local by_subject, by_family = indexes(base, value)
  if by_subject then redis.call('ZREM', by_subject, id) end
  if by_family then redis.call('ZREM', by_family, id) end
end

-- Indexes and pointers outlive what they lead to by a second.
---@param key string
---@param ttl string milliseconds
local function outlive(key, ttl)
  if redis.call('PTTL', key) <= tonumber(ttl) then
    redis.call('PEXPIRE', key, string.format('%.0f', ttl + 1000))
  end
end
