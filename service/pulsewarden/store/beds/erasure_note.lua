#!lua flags=allow-oom
-- Adds an erased stay's span. It is kept as long as the digests of its packets can be.
local span, keep_ms, most, now = take(), take_number(), take_number(), now_ms()
call('ZADD', KEYS[1], whole(now), span)
call('ZREMRANGEBYSCORE', KEYS[1], '-inf', whole(now - keep_ms))
call('ZREMRANGEBYRANK', KEYS[1], 0, -most - 1)
call('PEXPIRE', KEYS[1], whole(keep_ms))
