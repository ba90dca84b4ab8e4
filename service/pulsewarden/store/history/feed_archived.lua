#!lua flags=no-writes
-- Returns the last place of each shard's feed that has moved to the archive.
local replies = {}
for s, shard in ipairs(KEYS) do
  replies[s] = tonumber(call('HGET', shard, 'feed_archived') or 0)
end
return replies
