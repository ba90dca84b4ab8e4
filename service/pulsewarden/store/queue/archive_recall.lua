#!lua
-- Puts a bucket of digests back from the archive, unless the bed has been discharged meanwhile.
local shard, bed, series, bucket = KEYS[1], take(), take(), take()
if call('EXISTS', bed_key(shard, bed, 'archived')) == 1 then
  local data, keep_ms = take(), take()
  local append, note_written = bucket_writer(shard, 'digests', keep_ms, whole(now_ms()))
  append(bed .. '/' .. series .. '/' .. bucket, data)
  note_written()
end
