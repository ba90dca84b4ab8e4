-- Helpers that `connection.Script` inserts into every script. A script is given a shard as one key.
-- That key holds the shard's lease, and is the prefix of the shard's other keys. They all carry the
-- same hash tag, so a Cluster keeps them in one slot.
local call = redis.call
local GROUP = 'workers'
local LANES = { 'waves', 'trends' }

-- `take` returns the script's next argument.
local argument = 0
local function take()
  argument = argument + 1
  return ARGV[argument]
end

local function take_number()
  return tonumber(take())
end

-- Formats a number as an integer. Lua would write a large number with an exponent.
local function whole(number)
  return string.format('%.0f', number)
end

local function now_us()
  local time = call('TIME')
  return time[1] * 1000000 + time[2]
end

local function now_ms()
  return math.floor(now_us() / 1000)
end

local function entry_time(id)
  return tonumber(string.match(id, '^%d+'))
end

-- When a stream's oldest entry was added, or false.
local function oldest_time(stream)
  local entry = call('XRANGE', stream, '-', '+', 'COUNT', 1)[1]
  return entry ~= nil and entry_time(entry[1])
end

local function bed_key(shard, bed, part)
  return shard .. ':bed:' .. bed .. '/' .. part
end

-- A shard lists its buckets in three sorted sets, one for each class: samples, verdicts and
-- digests. A member is 'bed/member', and its score is the time of the last write. Retention and the
-- archiver use these sets.
local function written_key(shard, member)
  if string.find(member, 'wave:', 1, true) then
    return shard .. ':written:samples'
  end
  return shard .. (string.find(member, '^seen:') and ':written:digests' or ':written:verdicts')
end

local function delete_bucket(shard, bed, member)
  call('UNLINK', bed_key(shard, bed, member))
  call('ZREM', bed_key(shard, bed, 'index'), member)
  call('ZREM', written_key(shard, member), bed .. '/' .. member)
end

-- Runs a command on a list of pairs. Calls are slow, so it makes as few as Lua's stack allows.
local function call_on_pairs(command, key, list)
  for first = 1, #list, 1000 do
    call(command, key, unpack(list, first, math.min(first + 999, #list)))
  end
end

-- Lists a new bucket in its bed's index.
local function begin_bucket(shard, name)
  local bed, member, series = string.match(name, '^([^/]*)/(([^/]*)/.*)')
  local index, first = bed_key(shard, bed, 'index'), '[' .. series .. '/'
  local function drop_if_expired(old)
    return call('EXISTS', bed_key(shard, bed, old)) == 0 and call('ZREM', index, old)
  end
  call('ZADD', index, 0, member)
  for _, old in ipairs(call('ZRANGEBYLEX', index, first, '(' .. member, 'LIMIT', 0, 64)) do
    if not drop_if_expired(old) then
      break
    end
  end
  -- Also check one random member. Over time, that removes the expired buckets of a channel that has
  -- ended, and those that lie ahead of a clock that stepped back.
  drop_if_expired(call('ZRANDMEMBER', index))

  -- APPEND reserves up to twice the space. A copy of the finished bucket takes only what it needs,
  -- keeps its expiry, and costs the append-only file one short command.
  local previous = call('ZREVRANGEBYLEX', index, '(' .. member, first, 'LIMIT', 0, 1)[1]
  local finished, copy = previous and bed_key(shard, bed, previous), shard .. ':copy'
  if finished and call('COPY', finished, copy, 'REPLACE') == 1 then
    call('RENAME', copy, finished)
  end
end

-- A series is a bed's verdicts of one kind, or its samples or digests of one channel. It is kept
-- in buckets of signal time, one string for each stay, which expire by themselves. The bed's index
-- lists them in order, as 'series/bucket/stay'. Digests have no stay.
--
-- Returns two functions. The first appends to the bucket 'bed/series/bucket/stay'. Call the second
-- after the last append: it records the time of the writes in the sorted set of their class.
local function bucket_writer(shard, class, keep_ms, time_ms)
  local prefix, written = shard .. ':bed:', {}
  local function append(name, data)
    local key = prefix .. name
    local is_new = call('APPEND', key, data) == #data
    call('PEXPIRE', key, keep_ms)
    written[#written + 1] = time_ms
    written[#written + 1] = name
    if is_new then
      begin_bucket(shard, name)
    end
  end
  return append, function()
    call_on_pairs('ZADD', shard .. ':written:' .. class, written)
  end
end

local function staging_key(shard, bed, stay, lane)
  return bed_key(shard, bed, 'staged:' .. lane .. '/' .. stay)
end

local function delete_staging(shard, bed, stay)
  for _, lane in ipairs(LANES) do
    call('UNLINK', staging_key(shard, bed, stay, lane))
  end
end

-- A closed stay's retention counts from the last time that anything of it was written.
local function put_stay(shard, bed, stay, is_open, record)
  call('HSET', shard .. ':stays', stay, record)
  call('SADD', bed_key(shard, bed, 'stays'), stay)
  if not is_open then
    call('ZADD', shard .. ':closed', whole(now_ms()), stay)
  end
end

local function stays_of(shard, bed)
  local records = {}
  for _, stay in ipairs(call('SMEMBERS', bed_key(shard, bed, 'stays'))) do
    records[#records + 1] = call('HGET', shard .. ':stays', stay) or nil
  end
  return records
end

local function delete_stay(shard, bed, stay)
  delete_staging(shard, bed, stay)
  call('SREM', bed_key(shard, bed, 'stays'), stay)
  call('HDEL', shard .. ':stays', stay)
  call('HDEL', shard .. ':closing', stay)
  call('ZREM', shard .. ':closed', stay)
end

-- Deletes a bed's entries among the next 500 of a stream. If a stay is named, the entries of other
-- stays are kept. Returns the id to continue from, or false at the end.
local function delete_entries(stream, bed, from, to, stay)
  local entries = call('XRANGE', stream, from, to, 'COUNT', 500)
  for _, entry in ipairs(entries) do
    if entry[2][2] == bed and (not stay or (entry[2][8] or stay) == stay) then
      call('XDEL', stream, entry[1])
    end
  end
  return #entries > 0 and '(' .. entries[#entries][1]
end

local function delete_bed(shard, bed)
  local index = bed_key(shard, bed, 'index')
  for _, member in ipairs(call('ZRANGE', index, 0, -1)) do
    delete_bucket(shard, bed, member)
  end
  for _, stay in ipairs(call('SMEMBERS', bed_key(shard, bed, 'stays'))) do
    delete_stay(shard, bed, stay)
  end
  call('UNLINK', index, bed_key(shard, bed, 'state'), bed_key(shard, bed, 'recent'))
  call('HDEL', shard .. ':summaries', bed)
  return call('ZREM', shard .. ':arrivals', bed)
end

-- Counts an erasure. The archiver's current commit is then refused, and it rewrites the files that
-- hold erased rows.
local function count_erasure(shard)
  local archive = shard .. ':archive'
  if call('HEXISTS', archive, 'token') + call('EXISTS', archive .. ':erased', archive .. ':garbage') > 0 then
    call('HINCRBY', archive, 'erasures', 1)
  end
end

-- Takes a bed, or one of its stays, out of the archive's catalog, and notes which files have it.
local function erase_archived(shard, bed, stay)
  local catalog = bed_key(shard, bed, 'archived')
  for _, extent in ipairs(call('ZRANGE', catalog, 0, -1)) do
    local owner, file = string.match(extent, '^.*/([^/]*)/([^/]*)$')
    if owner == (stay or owner) then
      call('SADD', shard .. ':archive:erased', table.concat({ file, bed, owner, 0 }, '/'))
      call('ZREM', catalog, extent)
    end
  end
  count_erasure(shard)
end
