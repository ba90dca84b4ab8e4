#!lua flags=no-writes
-- For each range asked for, returns the first buckets of a series that have not expired, as name,
-- data, name, data... A range is a command, ZRANGEBYLEX or ZREVRANGEBYLEX, two bounds and a count.
local shard, bed, series = KEYS[1], take(), take()
local index = bed_key(shard, bed, 'index')

local function read(command, from, to, count)
  local found = {}
  from = string.sub(from, 1, 1) .. series .. '/' .. string.sub(from, 2)
  to = string.sub(to, 1, 1) .. series .. '/' .. string.sub(to, 2)
  while #found < 2 * count do
    local member = call(command, index, from, to, 'LIMIT', 0, 1)[1]
    if not member then
      break
    end
    local data = call('GET', bed_key(shard, bed, member))
    if data then
      found[#found + 1] = string.sub(member, #series + 2)
      found[#found + 1] = data
    end
    from = '(' .. member
  end
  return found
end

local replies = {}
while argument < #ARGV do
  replies[#replies + 1] = read(take(), take(), take(), take_number())
end
return replies
