#!lua flags=no-writes
-- Returns the last place trimmed from a shard's feed, and the entries after the place given.
local shard = KEYS[1]
return {
  tonumber(call('HGET', shard, 'feed_trimmed') or 0),
  call('XRANGE', shard .. ':feed', take() .. '-1', '+', 'COUNT', take()),
}
