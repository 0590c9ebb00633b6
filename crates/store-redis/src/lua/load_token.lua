-- A token's record in one step, where there are no slots. KEYS: its pointer. ARGV: root, id.

local held = redis.call('GET', KEYS[1])
return held and redis.call('GET', ARGV[1] .. '{' .. string.sub(held, 1, 4) .. '}:r:' .. ARGV[2])
