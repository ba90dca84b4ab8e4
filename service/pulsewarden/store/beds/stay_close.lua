#!lua flags=allow-oom
-- Ends or erases a stay, unless its record has changed since the caller read it. It tells the
-- worker through the queue, so the worker learns of it after the bed's earlier packets. Returns the
-- head of the feed, or false if the record has changed.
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
  -- A dead letter holds samples but names no stay, so all of the bed's are deleted.
  local from = '-'
  while from do
    from = delete_entries(shard .. ':dead', bed, from, '+')
  end
end
return call('HGET', shard, 'feed_head') or '0'
