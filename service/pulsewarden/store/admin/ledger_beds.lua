#!lua
-- Notes that senders have sent to beds. Each sender's are a sorted set, by when they were heard.
local most, keep_ms, now = take_number(), take(), whole(now_ms())
while argument < #ARGV do
  local beds = KEYS[1] .. '-beds:' .. take()
  call('ZADD', beds, now, take())
  call('ZREMRANGEBYRANK', beds, 0, -most - 1)
  call('PEXPIRE', beds, keep_ms)
end
