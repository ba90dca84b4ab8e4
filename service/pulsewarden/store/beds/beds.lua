#!lua flags=no-writes
-- Returns the data from which `BedStatus` is built, for each shard's beds or for one named bed.
local bed, replies = take(), {}
for s, shard in ipairs(KEYS) do
  local arrivals, summaries, inverted
  if bed then
    local arrival = call('ZSCORE', shard .. ':arrivals', bed)
    arrivals = arrival and { bed, arrival } or {}
    summaries = { bed, call('HGET', shard .. ':summaries', bed) }
    inverted = call('SISMEMBER', shard .. ':inverted', bed) == 1 and { bed } or {}
  else
    arrivals = call('ZRANGE', shard .. ':arrivals', 0, -1, 'WITHSCORES')
    summaries = call('HGETALL', shard .. ':summaries')
    inverted = call('SMEMBERS', shard .. ':inverted')
  end
  local oldest_ms, closing = oldest_time(shard .. ':packets'), call('HKEYS', shard .. ':closing')
  replies[s] = { now_ms(), oldest_ms, arrivals, summaries, inverted, closing }
end
return replies
