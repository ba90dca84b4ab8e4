#!lua flags=allow-oom
-- For each shard, all or nothing: checks the lease, acknowledges and deletes the packets, and
-- writes verdicts, waveform, state and dead letters. It runs when Redis is full, since scoring is
-- what empties the queue. Returns the time of each commit, or false where it was refused.
local verdicts_ms, waveform_ms, max_dead_letters = take(), take(), take()
local now = now_us()

local function commit(shard)
  local token, next_token, ids = take(), take(), {}
  for p = 1, take_number() do
    ids[p] = take()
  end
  if call('HGET', shard, 'token') ~= token then
    return false
  end
  -- Fewer are pending if the group, or the primary that delivered them, has been lost since.
  if #ids > 0 and call('XACK', shard .. ':packets', GROUP, unpack(ids)) ~= #ids then
    return false
  end

  -- A place in the feed is a time in microseconds, so that none is used again after a failover.
  local head = tonumber(call('HGET', shard, 'feed_head') or 0)
  for _ = 1, take_number() do
    local bed, extends_state = take(), take() == '1'
    call(extends_state and 'APPEND' or 'SET', bed_key(shard, bed, 'state'), take())
    call('HSET', shard .. ':summaries', bed, take())
    for _ = 1, take_number() do
      append(shard, bed, take(), take(), take(), waveform_ms)
    end
    for _ = 1, take_number() do
      local kind, bucket, items = take(), take(), take()
      append(shard, bed, kind, bucket, items, verdicts_ms)
      head = math.max(head + 1, now)
      call('XADD', shard .. ':feed', whole(head) .. '-0', 'bed', bed, 'kind', kind, 'items', items)
    end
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
  local count = take_number()
  local last = argument + count
  replies[s] = commit(shard)
  argument = last
end
return replies
