#!lua flags=allow-oom
-- Layout 1 did not note when a bucket was written, so its retention counts from now.
local shard, bed, now = KEYS[1], take(), whole(now_ms())
for _, member in ipairs(call('ZRANGE', bed_key(shard, bed, 'index'), 0, -1)) do
  if call('EXISTS', bed_key(shard, bed, member)) == 1 then
    call('ZADD', written_key(shard, member), 'NX', now, bed .. '/' .. member)
  end
end
