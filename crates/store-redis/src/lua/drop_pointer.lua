-- Deletes a token's pointer if it leads to this shard. KEYS: the pointer. ARGV: the shard.

if string.sub(redis.call('GET', KEYS[1]) or '', 1, 4) ~= ARGV[1] then return 0 end
return redis.call('DEL', KEYS[1])
