#!lua flags=no-writes
-- Reads ranges of a bed's buckets. A range is a series, its lowest and highest bucket, a count of
-- buckets, and whether it runs backwards. The reply for a range has two parts:
-- 1. The first buckets that Redis has, as name, data, name, data... A name is 'bucket/stay'. All
--    stays of one bucket are returned together.
-- 2. The archive's extents that may hold a bucket among those first ones.
local shard, bed = KEYS[1], take()
local index, catalog = bed_key(shard, bed, 'index'), bed_key(shard, bed, 'archived')

-- Returns the buckets found. If it found `count` of them, it also returns the last one's number.
local function in_redis(series, low, high, count, backwards)
  local found, last_bucket = {}, nil
  -- Digits sort after the slash that follows a bucket.
  local command, from, to = 'ZRANGEBYLEX', '[' .. series .. '/' .. low, '(' .. series .. '/' .. high .. '0'
  if backwards then
    command, from, to = 'ZREVRANGEBYLEX', to, from
  end
  while true do
    local member = call(command, index, from, to, 'LIMIT', 0, 1)[1]
    local name = member and string.sub(member, #series + 2)
    local bucket = name and string.match(name, '^%d+')
    if not member or (count == 0 and bucket ~= last_bucket) then
      return found, count == 0 and last_bucket
    end
    local data = call('GET', bed_key(shard, bed, member))
    if data then
      found[#found + 1] = name
      found[#found + 1] = data
      count, last_bucket = count - (bucket == last_bucket and 0 or 1), bucket
    end
    from = '(' .. member
  end
end

-- An extent is 'series/last bucket/first bucket/end/stay/file'.
local function in_archive(series, low, high)
  local extents, records, stays = {}, {}, {}
  for _, extent in ipairs(call('ZRANGEBYLEX', catalog, '[' .. series .. '/' .. low, '(' .. series .. '/:')) do
    if string.sub(extent, #series + 13, #series + 22) <= high then
      extents[#extents + 1] = extent
      local stay = string.match(extent, '^%d+/([^/]*)', #series + 24)
      if not stays[stay] then
        stays[stay] = true
        records[#records + 1] = call('HGET', shard .. ':stays', stay) or nil
      end
    end
  end
  if #extents == 0 then
    return false
  end
  local class = string.find(series, 'wave:', 1, true) and 'kept:samples' or 'kept:verdicts'
  return { extents, records, now_ms() - (call('HGET', shard .. ':archive', class) or now_ms()) }
end

local replies = {}
while argument < #ARGV do
  local series, low, high, count, backwards = take(), take(), take(), take_number(), take() == '1'
  local found, last = in_redis(series, low, high, count, backwards)
  if last then
    low, high = backwards and last or low, backwards and high or last
  end
  replies[#replies + 1] = { found, in_archive(series, low, high) }
end
return replies
