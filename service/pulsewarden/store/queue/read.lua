#!lua flags=allow-oom
-- Returns a shard's oldest packets to the holder of its lease, and whether no others are waiting.
local max_packets, max_bytes = take_number(), take_number()

local function read(stream)
  local waiting, packets, bytes = call('XLEN', stream), {}, 0
  if waiting > 0 then
    -- A commit deletes its packets, so every packet in the stream is still to be scored. Rewind the
    -- consumer group, or create it if it is gone.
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
