#!lua flags=allow-oom
-- Moves buckets of layout 1 under their stays. Each is moved once, and keeps its expiry. The
-- arguments give each bucket's parts, as pairs of stay and data. Empty data means the whole bucket.
local shard, bed = KEYS[1], take()
local index = bed_key(shard, bed, 'index')
while argument < #ARGV do
  local member = take()
  local old = bed_key(shard, bed, member)
  local keep_ms = call('PTTL', old)
  for _ = 1, take_number() do
    local moved, data = member .. '/' .. take(), take()
    if keep_ms ~= -2 then -- it has expired, or been moved
      if data == '' then
        call('RENAME', old, bed_key(shard, bed, moved))
      else
        call('SET', bed_key(shard, bed, moved), data)
        if keep_ms >= 0 then
          call('PEXPIRE', bed_key(shard, bed, moved), whole(keep_ms))
        end
      end
      call('ZADD', index, 0, moved)
    end
  end
  call('UNLINK', old)
  call('ZREM', index, member)
end
