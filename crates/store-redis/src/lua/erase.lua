-- Deletes a record, and gives 1 if it was there. KEYS: the record. ARGV: base, its id.

local value = redis.call('GET', KEYS[1])
if value then revoke(ARGV[1], ARGV[2], value) end
return redis.call('DEL', KEYS[1])
