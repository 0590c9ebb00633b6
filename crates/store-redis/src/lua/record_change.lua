-- The second step of a change on a cluster. KEYS: the set of changes. ARGV: base, now.

-- A first write that cannot take more memory lets the script go on when memory is full.
redis.call('ZREM', KEYS[1], '')
record_change(KEYS[1], ARGV[1])
return 1
