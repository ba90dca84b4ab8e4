#!lua flags=no-writes
-- Returns the records of each shard's stays, or of those of the one bed named.
local bed, replies = take(), {}
for s, shard in ipairs(KEYS) do
  replies[s] = bed and stays_of(shard, bed) or call('HVALS', shard .. ':stays')
end
return replies
