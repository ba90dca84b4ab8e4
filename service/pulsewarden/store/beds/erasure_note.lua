#!lua flags=allow-oom
-- Records the span of an erased stay. It is kept for as long as its packets' digests can be.
local span, keep_ms, most, now = take(), take_number(), take_number(), now_ms()
call('ZADD', KEYS[1], whole(now), span)
call('ZREMRANGEBYSCORE', KEYS[1], '-inf', whole(now - keep_ms))
call('ZREMRANGEBYRANK', KEYS[1], 0, -most - 1)
call('PEXPIRE', KEYS[1], whole(keep_ms))
