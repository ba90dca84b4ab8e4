#!lua
-- Returns each shard's backlog. It has the same flags as ingest.lua, so Redis refuses it whenever
-- it would refuse packets: when it is full, read-only or unable to write to disk.
local replies = {}
for s, shard in ipairs(KEYS) do
  replies[s] = call('XLEN', shard .. ':packets')
end
return replies
