#!lua
-- Compare and set, where no value is the empty one. A record that is in use does not expire.
local old, new, keep_ms = take(), take(), take()
local stored = call('GET', KEYS[1]) or ''
if stored ~= old or new == '' then
  return stored
end
call('SET', KEYS[1], new, 'PX', keep_ms)
return new
