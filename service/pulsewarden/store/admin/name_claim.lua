#!lua
-- Gives a place a permanent name. Each place has two fields: 'place:...' holds its name, and
-- 'name:...' marks that name as taken.
--
-- A place may have an alias, with which it shares one name. 'device:...' holds the one device that
-- has used that alias, or '*' if several have. An alias of several devices is shared with none.
local most, scope, place = take_number(), take(), 'place:' .. take()
local alias, device = take(), take()
local is_full = call('HLEN', KEYS[1]) >= 2 * most
local name = call('HGET', KEYS[1], place)
if is_full and not name then
  return false
end

local is_shared = alias ~= ''
if is_shared and device ~= '' then
  call('HSETNX', KEYS[1], 'device:' .. alias, device)
  local first = call('HGET', KEYS[1], 'device:' .. alias)
  is_shared = first == device
  if not is_shared and first ~= '*' then
    call('HSET', KEYS[1], 'device:' .. alias, '*')
    call('HDEL', KEYS[1], 'place:' .. alias)
  end
end
name = is_shared and call('HGET', KEYS[1], 'place:' .. alias) or name

for wanted in take do
  if not name and call('HSETNX', KEYS[1], 'name:' .. scope .. ':' .. wanted, 1) == 1 then
    name = wanted
  end
end
if name then
  call('HSET', KEYS[1], place, name)
  if is_shared then
    call('HSET', KEYS[1], 'place:' .. alias, name)
  end
end
return name
