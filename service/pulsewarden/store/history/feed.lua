#!lua flags=no-writes
-- Returns the last place that was trimmed from a shard's feed, and the entries after a given place.
-- If those entries are in the archive, it returns their extent instead, with the erasures that have
-- not yet been applied to the files.
local shard, place, count = KEYS[1], take(), take()
local ends = call('HMGET', shard, 'feed_trimmed', 'feed_archived')
local trimmed = tonumber(ends[1] or 0)
if tonumber(place) < tonumber(ends[2] or 0) then
  local after = '(feed/' .. string.format('%016.0f', place) .. '0'
  local extent = call('ZRANGEBYLEX', bed_key(shard, '', 'archived'), after, '+', 'LIMIT', 0, 1)[1]
  if extent then
    return { trimmed, {}, extent, call('SMEMBERS', shard .. ':archive:erased') }
  end
end
return { trimmed, call('XRANGE', shard .. ':feed', place .. '-1', '+', 'COUNT', count), false, {} }
