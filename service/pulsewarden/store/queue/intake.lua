#!lua flags=allow-oom
-- Extends the period during which packets could be delivered. After a pause, begins a new period.
local intake, longest_pause_ms, now = KEYS[1], take_number(), now_ms()
if now - (call('HGET', intake, 'until_ms') or 0) >= longest_pause_ms then
  call('HSET', intake, 'since_ms', whole(now))
end
call('HSET', intake, 'until_ms', whole(now))
