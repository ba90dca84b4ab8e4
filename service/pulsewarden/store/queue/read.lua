#!lua flags=allow-oom
-- Gives a lease's holder the shard's oldest packets, and whether they are all that there is.
local max_packets, max_bytes = take_number(), take_number()

local function read(stream)
  local waiting, packets, bytes = call('XLEN', stream), {}, 0
  if waiting > 0 then
    -- A commit deletes its packets, so all that are left are to be scored, whatever was delivered
    -- before and whatever became of the group.
    if redis.pcall('XGROUP', 'SETID', stream, GROUP, 0).err then
      call('XGROUP', 'CREATE', stream, GROUP, 0)
    end
  end
  while #packets < math.min(waiting, max_packets) and bytes < max_bytes do
    local reply = call('XREADGROUP', 'GROUP', GROUP, 'owner', 'COUNT', 8, 'STREAMS', stream, '>')
    for _, entry in ipairs(reply[1][2]) do
      packets[#packets + 1] = entry
      bytes = bytes + #(entry[2][4] or '')
    end
  end
  return { packets, #packets == waiting and 1 or 0 }
end

local replies = {}
for s, shard in ipairs(KEYS) do
  replies[s] = call('HGET', shard, 'token') == take() and read(shard .. ':packets')
end
return replies
