-- The live records' ids and values, in turn. KEYS: an index. ARGV: base, now.

---@type string[]
local found = {}
each_member(ARGV[1], KEYS[1], function(id, value)
  if is_live(value, tonumber(ARGV[2])) then
    found[#found + 1] = id
    found[#found + 1] = value
  end
end)
return found
