#!lua
-- Gives a place a permanent name. Each place has two fields: 'place:...' holds its name, and
-- 'name:...' marks that name as taken.
local most, scope, place = take_number(), take(), 'place:' .. take()
local name = call('HGET', KEYS[1], place)
if name or call('HLEN', KEYS[1]) >= 2 * most then
  return name
end
for wanted in take do
  if call('HSETNX', KEYS[1], 'name:' .. scope .. ':' .. wanted, 1) == 1 then
    call('HSET', KEYS[1], place, wanted)
    return wanted
  end
end
return false
