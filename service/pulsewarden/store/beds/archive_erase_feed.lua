#!lua flags=allow-oom
-- The last step of an erasure. In every archived file of the feed, marks a bed's or a stay's
-- entries as erased, up to a place.
local shard, bed, stay, head = KEYS[1], take(), take(), take()
local archive = shard .. ':archive'
for _, extent in ipairs(call('ZRANGE', bed_key(shard, '', 'archived'), 0, -1)) do
  call('SADD', archive .. ':erased', table.concat({ string.match(extent, '^.*/(.*)'), bed, stay, head }, '/'))
end
count_erasure(shard)
