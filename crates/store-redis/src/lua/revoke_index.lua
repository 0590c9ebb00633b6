-- Gives the number that were live. KEYS: an index. ARGV: base, now, an id to spare.

local ended = 0
each_member(ARGV[1], KEYS[1], function(id, value)
  if id == ARGV[3] then return end
  revoke(ARGV[1], id, value)
  if is_live(value, tonumber(ARGV[2])) then ended = ended + 1 end
end)
return ended
