#!lua
-- Adds to the senders' counts. KEYS[1] orders the senders by when they were heard, and is the
-- prefix of a hash for each: 'outcome:code' is a count, and 'outcome' how many codes it has.
local max_senders, max_codes, other = take_number(), take_number(), take()
local now = whole(now_ms())

for _ = 1, (#ARGV - 3) / 4 do
  local sender, outcome, code, count = take(), take(), take(), take()
  local account = KEYS[1] .. ':' .. sender
  if code ~= '' and call('HEXISTS', account, outcome .. ':' .. code) == 0 then
    if tonumber(call('HGET', account, outcome) or 0) >= max_codes then
      code = other
    else
      call('HINCRBY', account, outcome, 1)
    end
  end
  call('HINCRBY', account, outcome .. ':' .. code, count)
  call('ZADD', KEYS[1], now, sender)
end

for _ = max_senders + 1, call('ZCARD', KEYS[1]) do
  local sender = call('ZPOPMIN', KEYS[1])[1]
  call('UNLINK', KEYS[1] .. ':' .. sender, KEYS[1] .. '-beds:' .. sender)
end
