#!lua flags=no-writes
-- Returns the engine's stored state of each bed named, and the records of its stays.
local replies = {}
for s, shard in ipairs(KEYS) do
  replies[s] = {}
  for b = 1, take_number() do
    local bed = take()
    replies[s][b] = { call('GET', bed_key(shard, bed, 'state')), stays_of(shard, bed) }
  end
end
return replies
