#!lua flags=no-writes
-- Returns the channels of which a bed has samples, in Redis or archived: of one stay, if named.
local shard, bed, stay = KEYS[1], take(), take()
local channels, is_known = {}, {}
for _, part in ipairs({ 'index', 'archived' }) do
  for _, name in ipairs(call('ZRANGE', bed_key(shard, bed, part), 0, -1)) do
    local channel = string.match(name, '^[^/]*wave:([^/]*)')
    if channel and not is_known[channel] and string.find(name, '/' .. stay, 1, true) then
      channels[#channels + 1], is_known[channel] = channel, true
    end
  end
end
return channels
