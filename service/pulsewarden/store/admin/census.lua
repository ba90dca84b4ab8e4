#!lua flags=no-writes
-- Returns each shard's figures, in the order of health.ShardCensus.
local now, replies = now_ms(), {}
for s, shard in ipairs(KEYS) do
  local fields = call('HMGET', shard, 'expires_ms', 'feed_head', 'feed_trimmed')
  replies[s] = {
    call('ZCARD', shard .. ':arrivals'),
    call('XLEN', shard .. ':packets'),
    now - (oldest_time(shard .. ':packets') or now),
    call('XLEN', shard .. ':dead'),
    tonumber(fields[1] or 0) > now and 1 or 0,
    tonumber(fields[2] or 0),
    tonumber(fields[3] or 0),
  }
end
return replies
