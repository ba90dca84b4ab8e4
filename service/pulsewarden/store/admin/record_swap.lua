#!lua
-- Compare and set, in which a missing key counts as the empty string. Setting a record renews its
-- expiry. Returns the stored record.
local old, new, keep_ms = take(), take(), take()
local stored = call('GET', KEYS[1]) or ''
if stored ~= old or new == '' then
  return stored
end
call('SET', KEYS[1], new, 'PX', keep_ms)
return new
