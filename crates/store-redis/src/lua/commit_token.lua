-- A token's pointers and record in one step, where there are no slots.
-- KEYS: the record, the token's pointer, the family's pointer.

if not claim(KEYS[2]) then return ID_IN_USE end
point_family(KEYS[3])
local outcome = commit()
if outcome == NOT_SWAPPABLE then release(KEYS[2]) end
return outcome
