#!lua
-- Returns each shard's backlog. It is flagged as ingest.lua is, so Redis refuses it whenever it
-- would refuse that: when full, read-only or unable to write to disk.
local replies = {}
for s, shard in ipairs(KEYS) do
  replies[s] = call('XLEN', shard .. ':packets')
end
return replies
