#!lua flags=no-writes
-- Returns each shard's figures, in the order of archive_status.ArchiveCensus.
local now, replies = now_ms(), {}
for s, shard in ipairs(KEYS) do
  local oldest_ms = math.floor((oldest_time(shard .. ':feed') or now * 1000) / 1000)
  for _, class in ipairs({ 'samples', 'verdicts' }) do
    oldest_ms = math.min(oldest_ms, call('ZRANGE', shard .. ':written:' .. class, 0, 0, 'WITHSCORES')[2] or now)
  end
  local counts = call('HMGET', shard .. ':archive', 'erasures', 'purged')
  replies[s] = {
    now - oldest_ms,
    call('HLEN', shard .. ':archive:files'),
    call('SCARD', shard .. ':archive:garbage'),
    (counts[1] or 0) - (counts[2] or 0),
  }
end
return replies
