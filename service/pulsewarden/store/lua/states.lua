#!lua flags=no-writes
-- Returns the engine's stored state of each bed named.
local replies = {}
for s, shard in ipairs(KEYS) do
  replies[s] = {}
  for b = 1, take_number() do
    replies[s][b] = call('GET', bed_key(shard, take(), 'state'))
  end
end
return replies
