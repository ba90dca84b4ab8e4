#!lua flags=no-writes
-- Returns the time, the inbox's length, when its oldest entry came, and its dead letters' count.
local now = now_ms()
local oldest = math.min(oldest_time(KEYS[1]) or now, now)
return { now, call('XLEN', KEYS[1]), oldest, call('XLEN', KEYS[2]) }
