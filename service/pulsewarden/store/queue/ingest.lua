#!lua
-- Queues packets, each at most once, and answers for each. With no allow-oom flag, Redis refuses
-- the whole script when it is full.
local capacity, keep_ms, max_channels = take_number() * #KEYS, take(), take_number()
for _, shard in ipairs(KEYS) do
  capacity = capacity - call('XLEN', shard .. ':packets')
end

-- Whether a string of 8-byte values holds this one.
local function holds(values, value)
  local at = values and string.find(values, value, 1, true)
  while at and at % 8 ~= 1 do
    at = string.find(values, value, at + 1, true)
  end
  return at
end

-- Queues one packet or event, and returns its receipt. `arrivals` collects pairs of time and bed
-- for one ZADD.
local function add(shard, append, arrivals)
  local bed, is_admitted, is_event, channel = take(), take() == '1', take() == '1', take()
  local start_digests, has_hole = take(), take() == '1'
  local starts_kept, bucket, digest, packet, sender = take_number(), take(), take(), take(), take()

  local function enqueue(refused)
    capacity = capacity - 1
    local is_inverted = call('SISMEMBER', shard .. ':inverted', bed) == 1
    return call('XADD', shard .. ':packets', '*', 'bed', bed, 'packet', packet,
      'invert', is_inverted and '1' or '0', 'sender', sender, 'refused', refused)
  end

  local recent, seen = bed_key(shard, bed, 'recent'), bed .. '/seen:' .. channel .. '/' .. bucket
  local digests = call('GET', shard .. ':bed:' .. seen)
  if holds(digests, digest) then
    return 'duplicate'
  elseif not digests and call('ZLEXCOUNT', bed_key(shard, bed, 'archived'),
    '[seen:' .. channel .. '/' .. bucket, '(seen:' .. channel .. '/:') > 0 then
    return 'archived'
  end
  local starts = call('HGET', recent, channel)
  local start, opening, cut = string.sub(start_digests, 1, 8), string.sub(start_digests, 9, 16), string.sub(start_digests, 17)
  local is_cut_anew = holds(starts, opening) and not holds(starts, cut)
  if holds(starts, start) and not is_cut_anew then
    -- The engine still gets the packet, marked as refused. It may reveal a second monitor, or a
    -- clock step.
    if capacity > 0 then
      enqueue('1')
    end
    return 'conflict'
  elseif capacity <= 0 then
    return 'backlog'
  elseif not starts then
    if not is_admitted and not call('ZSCORE', shard .. ':arrivals', bed) then
      return 'too_many_beds'
    elseif not is_event and call('HLEN', recent) >= max_channels then
      return 'too_many_channels'
    end
  end

  local arrival_ms = string.match(enqueue('0'), '^%d+')
  append(seen, digest)
  if is_event then
    -- An event lists its bed, but it is no channel, and it does not make a silent bed live.
    call('ZADD', shard .. ':arrivals', 'NX', arrival_ms, bed)
    return 'stored'
  end
  arrivals[#arrivals + 1] = arrival_ms
  arrivals[#arrivals + 1] = bed
  -- A packet with missing samples does not reserve its start, so a complete copy can follow it.
  starts = (starts or '') .. (has_hole and string.rep('-', #start_digests) or start_digests)
  call('HSET', recent, channel, string.sub(starts, -#start_digests * starts_kept))
  return 'stored'
end

local replies, time_ms = {}, whole(now_ms())
for s, shard in ipairs(KEYS) do
  replies[s] = {}
  local arrivals, append, note_written = {}, bucket_writer(shard, 'digests', keep_ms, time_ms)
  for p = 1, take_number() do
    replies[s][p] = add(shard, append, arrivals)
  end
  call_on_pairs('ZADD', shard .. ':arrivals', arrivals)
  note_written()
end
return replies
