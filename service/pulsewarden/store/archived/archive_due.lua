#!lua flags=no-writes
-- Returns three things. First, the oldest buckets that were last written before a time, each as its
-- name, time of writing and data. Second, the feed's entries before a time. Third, whether there
-- may be more.
local shard, before_ms = KEYS[1], take()
local most_buckets, bytes_left, most_entries = take_number(), take_number(), take_number()
local found, has_more = {}, false

-- A channel's newest two buckets of digests stay: every live packet is looked up in them.
local function is_needed(bed, member)
  local series = string.match(member, '^seen:[^/]*')
  return series and call('ZLEXCOUNT', bed_key(shard, bed, 'index'), '(' .. member, '(' .. series .. '/:') < 2
end

local function gather(written)
  local offset = 0
  while true do
    local due = call('ZRANGEBYSCORE', written, '-inf', '(' .. before_ms, 'WITHSCORES', 'LIMIT', offset, 256)
    for d = 1, #due, 2 do
      if #found >= 3 * most_buckets or bytes_left <= 0 then
        has_more = true
        return
      end
      local data = not is_needed(string.match(due[d], '^([^/]*)/(.*)')) and call('GET', shard .. ':bed:' .. due[d])
      if data then
        found[#found + 1], found[#found + 2], found[#found + 3] = due[d], whole(due[d + 1]), data
        bytes_left = bytes_left - #data
      end
    end
    if #due < 512 then
      return
    end
    offset = offset + 256
  end
end

for _, class in ipairs({ 'samples', 'verdicts', 'digests' }) do
  gather(shard .. ':written:' .. class)
end
local entries = call('XRANGE', shard .. ':feed', '-', take() .. '-0', 'COUNT', most_entries)
return { found, entries, (has_more or #entries == most_entries) and 1 or 0 }
