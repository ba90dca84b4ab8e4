#!lua flags=allow-oom
-- All or nothing: lists new files, takes their buckets and feed entries out of Redis, and marks the
-- files that they replace as garbage. It is refused if another archiver has taken the lease, or if
-- data was erased that the new files may hold. It runs even when Redis is full, because it frees
-- memory.
local shard, token, erasures = KEYS[1], take(), take()
local archive = shard .. ':archive'
local held = call('HMGET', archive, 'token', 'erasures')
if held[1] ~= token or (held[2] or '0') ~= erasures then
  return false
end

local replaced = {}
for _ = 1, take_number() do
  local file = take()
  replaced[file] = true
  call('HDEL', archive .. ':files', file)
  call('SADD', archive .. ':garbage', file)
end
for _ = 1, take_number() do
  local catalog = bed_key(shard, take(), 'archived')
  for _, extent in ipairs(call('ZRANGE', catalog, 0, -1)) do
    if replaced[string.match(extent, '^.*/(.*)')] then
      call('ZREM', catalog, extent)
    end
  end
end
if next(replaced) then
  for _, erased in ipairs(call('SMEMBERS', archive .. ':erased')) do
    if replaced[string.match(erased, '^[^/]*')] then
      call('SREM', archive .. ':erased', erased)
    end
  end
end

for _ = 1, take_number() do
  local file = take()
  call('HSET', archive .. ':files', file, take())
  call('SREM', archive .. ':garbage', file)
  for _ = 1, take_number() do
    call('ZADD', bed_key(shard, take(), 'archived'), 0, take())
  end
end

for _ = 1, take_number() do
  local bed, member, written_ms, length, sha = take(), take(), take_number(), take_number(), take()
  local key = bed_key(shard, bed, member)
  local last_ms = tonumber(call('ZSCORE', written_key(shard, member), bed .. '/' .. member))
  if last_ms == written_ms and call('STRLEN', key) == length then
    delete_bucket(shard, bed, member)
  elseif not string.find(member, '^seen:') then -- digests stay whole, and a copy of one is harmless
    -- More was appended meanwhile, or it has expired and been begun anew.
    local data = call('GET', key) or ''
    if #data > length and redis.sha1hex(string.sub(data, 1, length)) == sha then
      call('SET', key, string.sub(data, length + 1), 'KEEPTTL')
    end
  end
end

local feed_archived, feed_expired = take_number(), take_number()
if feed_archived > 0 then
  call('XTRIM', shard .. ':feed', 'MINID', whole(feed_archived + 1))
  call('HSET', shard, 'feed_archived', whole(feed_archived))
end
if feed_expired > tonumber(call('HGET', shard, 'feed_trimmed') or 0) then
  call('HSET', shard, 'feed_trimmed', whole(feed_expired))
end
return 1
