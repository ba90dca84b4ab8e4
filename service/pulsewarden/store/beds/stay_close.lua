#!lua flags=allow-oom
-- Ends or erases a stay, unless its record has changed since it was read, and tells the worker in
-- the order of the bed's packets. Returns the head of the feed, or false.
local shard, bed, stay, how, old_record, record = KEYS[1], take(), take(), take(), take(), take()
if call('HGET', shard .. ':stays', stay) ~= old_record then
  return false
end
put_stay(shard, bed, stay, false, record)
if call('HGET', shard .. ':closing', stay) ~= 'erase' then
  call('HSET', shard .. ':closing', stay, how)
  call('XADD', shard .. ':packets', '*', 'bed', bed, how, stay)
end
if how == 'erase' then
  local index = bed_key(shard, bed, 'index')
  for _, member in ipairs(call('ZRANGE', index, 0, -1)) do
    if string.sub(member, -#stay) == stay then
      delete_bucket(shard, bed, member)
    end
  end
  erase_archived(shard, bed, stay)
  delete_staging(shard, bed, stay)
  -- A dead letter holds samples, and does not say whose.
  local from = '-'
  while from do
    from = scrub(shard .. ':dead', bed, from, '+')
  end
end
return call('HGET', shard, 'feed_head') or '0'
