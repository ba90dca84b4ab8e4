#!lua flags=allow-oom
-- Deletes what has outlived retention, by the present setting. Returns the beds deleted.
local verdicts_ms, samples_ms, feed_ms, now = take_number(), take_number(), take_number(), now_ms()
local awaits_flush_at, awaits_quiet_at = take_number(), take_number() -- indices into a summary
local buckets_left = 4000 -- per call: a script blocks Redis, here for some tens of milliseconds

-- Deletes a class's old buckets. A bucket also has an expiry in Redis, which needs no worker. If
-- the retention setting has changed, those expiries are set again, over several calls.
local function sweep_buckets(shard, class, keep_ms)
  local written, kept, cursor = shard .. ':written:' .. class, 'kept:' .. class, 'renewing:' .. class
  for _, name in ipairs(call('ZRANGEBYSCORE', written, '-inf', whole(now - keep_ms), 'LIMIT', 0, buckets_left)) do
    delete_bucket(shard, string.match(name, '^([^/]*)/(.*)'))
    buckets_left = buckets_left - 1
  end
  local setting = call('HMGET', shard, kept, cursor)
  if setting[1] ~= whole(keep_ms) then
    call('HSET', shard, kept, whole(keep_ms), cursor, 0)
    setting[2] = 0
  end
  if setting[2] and buckets_left > 0 then
    local next_cursor, found = unpack(call('ZSCAN', written, setting[2], 'COUNT', buckets_left))
    for f = 1, #found, 2 do
      call('PEXPIREAT', shard .. ':bed:' .. found[f], whole(found[f + 1] + keep_ms))
    end
    buckets_left = math.max(buckets_left - #found / 2, 0)
    if next_cursor == '0' then
      call('HDEL', shard, cursor)
    else
      call('HSET', shard, cursor, next_cursor)
    end
  end
end

local function is_staging(shard, bed, stay)
  for _, lane in ipairs(LANES) do
    if call('EXISTS', staging_key(shard, bed, stay, lane)) == 1 then
      return true
    end
  end
  return false
end

local function sweep(shard)
  sweep_buckets(shard, 'samples', samples_ms)
  sweep_buckets(shard, 'verdicts', verdicts_ms)
  sweep_buckets(shard, 'digests', verdicts_ms)

  local feed, cutoff = shard .. ':feed', math.max(now - feed_ms, 1) * 1000
  -- Asked first, since XREVRANGE from before a stream's first entry walks the whole stream.
  if (oldest_time(feed) or cutoff) < cutoff then
    local newest_old = call('XREVRANGE', feed, '(' .. whole(cutoff) .. '-0', '-', 'COUNT', 1)[1]
    call('HSET', shard, 'feed_trimmed', whole(entry_time(newest_old[1])))
    call('XTRIM', feed, 'MINID', whole(cutoff))
  end
  call('XTRIM', shard .. ':dead', 'MINID', whole(math.max(now - verdicts_ms, 0)))

  -- Keep a stay's record as long as the archive may hold its data. Without the record, that data
  -- could not be erased.
  local archived = call('HMGET', shard .. ':archive', 'kept:verdicts', 'kept:samples')
  local stays_ms = math.max(verdicts_ms, tonumber(archived[1] or 0), tonumber(archived[2] or 0))
  local old = call('ZRANGEBYSCORE', shard .. ':closed', '-inf', whole(now - stays_ms), 'LIMIT', 0, 64)
  for _, stay in ipairs(old) do
    local record = call('HGET', shard .. ':stays', stay)
    local bed = record and cmsgpack.unpack(record)[1]
    if not bed then
      call('ZREM', shard .. ':closed', stay)
    elseif not is_staging(shard, bed, stay) and call('HEXISTS', shard .. ':closing', stay) == 0 then
      delete_stay(shard, bed, stay)
    end
  end

  -- A bed goes only after all its packets were scored, and all that they gave has expired.
  local before = math.min(now - verdicts_ms, oldest_time(shard .. ':packets') or now)
  local deleted = {}
  local silent = call('ZRANGEBYSCORE', shard .. ':arrivals', '-inf', '(' .. whole(before))
  for _, bed in ipairs(silent) do
    local index = bed_key(shard, bed, 'index')
    local member = call('ZRANGE', index, -1, -1)[1]
    while member and call('EXISTS', bed_key(shard, bed, member)) == 0 do
      call('ZREM', index, member)
      member = call('ZRANGE', index, -1, -1)[1]
    end
    local summary = call('HGET', shard .. ':summaries', bed)
    local fields = summary and cmsgpack.unpack(summary) or {}
    local awaits_flush, awaits_quiet = fields[awaits_flush_at], fields[awaits_quiet_at]
    local has_history = member or call('EXISTS', bed_key(shard, bed, 'archived')) == 1
    if not has_history and not awaits_flush and not awaits_quiet then
      delete_bed(shard, bed)
      deleted[#deleted + 1] = bed
    end
    if #deleted == 16 then
      break
    end
  end
  return deleted
end

local replies = {}
for s, shard in ipairs(KEYS) do
  replies[s] = call('HGET', shard, 'token') == take() and sweep(shard) or {}
end
return replies
