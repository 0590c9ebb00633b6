-- Gives 1 if the record was live. KEYS: the record. ARGV: base, now, its id.

local value = redis.call('GET', KEYS[1])
if not value then return 0 end
revoke(ARGV[1], ARGV[3], value)
return is_live(value, tonumber(ARGV[2])) and 1 or 0
