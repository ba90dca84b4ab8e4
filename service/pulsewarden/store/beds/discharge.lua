#!lua flags=allow-oom
-- Deletes a bed, with its unscored packets and dead letters. Returns whether the bed existed, and
-- the head of the feed. The feed is too long to search in one script, so the caller does that in
-- steps.
local shard, bed = KEYS[1], take()
local was_there = delete_bed(shard, bed)
erase_archived(shard, bed)
if was_there == 1 then
  for _, stream in ipairs({ shard .. ':packets', shard .. ':dead' }) do
    local from = '-'
    while from do
      from = delete_entries(stream, bed, from, '+')
    end
  end
  -- A deleted packet would stay pending for ever. The next read makes the group again.
  redis.pcall('XGROUP', 'DESTROY', shard .. ':packets', GROUP)
  -- The shard's worker now fails its fence, and so forgets the bed instead of writing it back.
  call('HDEL', shard, 'token')
end
return { was_there, call('HGET', shard, 'feed_head') or '0' }
