#!lua flags=allow-oom
-- Commits a worker's results, all or nothing for each shard. It checks the lease, and acknowledges
-- and deletes the packets. It writes the state, stays, samples, verdicts, staged backfill, counts
-- and dead letters. It runs even when Redis is full, because only scoring empties the queue.
-- Returns the time of each shard's commit, or false if that commit was refused.
local verdicts_ms, waveform_ms, max_dead_letters, max_counts = take(), take(), take(), take_number()
local now = now_us()
local time_ms = whole(math.floor(now / 1000))

local function write_states(shard)
  local summaries = {}
  for b = 1, take_number() do
    local bed, extends_state = take(), take() == '1'
    call(extends_state and 'APPEND' or 'SET', bed_key(shard, bed, 'state'), take())
    summaries[2 * b - 1], summaries[2 * b] = bed, take()
  end
  call_on_pairs('HSET', shard .. ':summaries', summaries)
end

-- `closing` has the stays that were ended or erased after the packets of this commit came.
local function write_stays(shard, closing)
  for _ = 1, take_number() do
    local bed, stay, is_open, record = take(), take(), take() == '1', take()
    if not closing[stay] or (closing[stay] == 'end' and not is_open) then
      put_stay(shard, bed, stay, is_open, record)
    end
  end
end

local function append_all(append, closing)
  for _ = 1, take_number() do
    local name, data = take(), take()
    if not next(closing) or closing[string.match(name, '[^/]*$')] ~= 'erase' then
      append(name, data)
    end
  end
end

-- Returns the last place in the feed.
local function publish(shard, append, closing)
  local feed, head = shard .. ':feed', tonumber(call('HGET', shard, 'feed_head') or 0)
  for _ = 1, take_number() do
    local name, data, patient = take(), take(), take()
    local bed, series, stay = string.match(name, '^([^/]*)/([^/]*)/%d*/(.*)')
    if closing[stay] ~= 'erase' then
      append(name, data)
      -- A place in the feed is a time in microseconds, so that none is used again after a failover.
      head = math.max(head + 1, now)
      call('XADD', feed, string.format('%.0f-0', head),
        'bed', bed, 'kind', series, 'items', data, 'stay', stay, 'patient', patient)
    end
  end
  return head
end

local function write_staging(shard, closing)
  for _ = 1, take_number() do
    local bed, stay, from_us, to_us = take(), take(), take(), take()
    for _, lane in ipairs(LANES) do
      call('ZREMRANGEBYSCORE', staging_key(shard, bed, stay, lane), from_us, '(' .. to_us)
    end
  end
  for _ = 1, take_number() do
    local bed, stay, lane, start_us, packet = take(), take(), take(), take(), take()
    if closing[stay] ~= 'erase' then
      call('ZADD', staging_key(shard, bed, stay, lane), start_us, packet)
    end
  end
end

local function count(shard)
  local counts, fate, sender, packets = shard .. ':fates', take(), take(), take()
  local field = fate .. ' ' .. sender
  if call('HEXISTS', counts, field) == 0 and call('HLEN', counts) >= max_counts then
    field = string.match(fate, '^[^:]*:?') .. ' (others)'
  end
  call('HINCRBY', counts, field, packets)
end

local function commit(shard)
  local token, next_token, ids = take(), take(), {}
  for p = 1, take_number() do
    ids[p] = take()
  end
  if call('HGET', shard, 'token') ~= token then
    return false
  end
  -- Fewer packets are pending if the consumer group, or the primary that delivered them, has been
  -- lost.
  if #ids > 0 and call('XACK', shard .. ':packets', GROUP, unpack(ids)) ~= #ids then
    return false
  end

  local closing, asked = {}, call('HGETALL', shard .. ':closing')
  for c = 1, #asked, 2 do
    closing[asked[c]] = asked[c + 1]
  end
  local append_samples, note_samples = bucket_writer(shard, 'samples', waveform_ms, time_ms)
  local append_verdicts, note_verdicts = bucket_writer(shard, 'verdicts', verdicts_ms, time_ms)
  write_states(shard)
  write_stays(shard, closing)
  append_all(append_samples, closing)
  local head = publish(shard, append_verdicts, closing)
  append_all(append_verdicts, closing)
  note_samples()
  note_verdicts()
  write_staging(shard, closing)
  for _ = 1, take_number() do
    local bed, stay, how = take(), take(), take()
    if closing[stay] == how then
      call('HDEL', shard .. ':closing', stay)
      if call('HEXISTS', shard .. ':stays', stay) == 0 then
        call('SREM', bed_key(shard, bed, 'stays'), stay)
      end
    end
  end
  for _ = 1, take_number() do
    count(shard)
  end
  for _ = 1, take_number() do
    local bed, reason, data = take(), take(), take()
    call('XADD', shard .. ':dead', 'MAXLEN', max_dead_letters, '*',
      'bed', bed, 'reason', reason, 'data', data)
  end
  if #ids > 0 then
    call('XDEL', shard .. ':packets', unpack(ids))
  end
  call('HSET', shard, 'token', next_token, 'feed_head', whole(head))
  return math.floor(now / 1000)
end

local replies = {}
for s, shard in ipairs(KEYS) do
  local arguments = take_number()
  local last = argument + arguments
  replies[s] = commit(shard)
  argument = last
end
return replies
