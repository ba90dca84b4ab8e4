#!lua flags=allow-oom
-- Extends the stretch of time during which packets could be delivered, or starts a new one.
local intake, longest_pause_ms, now = KEYS[1], take_number(), now_ms()
if now - (call('HGET', intake, 'until_ms') or 0) >= longest_pause_ms then
  call('HSET', intake, 'since_ms', whole(now))
end
call('HSET', intake, 'until_ms', whole(now))
