#!lua flags=allow-oom
-- Adds an event, even when Redis is full. A key must still be revocable then, and a discharge frees
-- memory.
call('XADD', KEYS[1], 'MAXLEN', '~', take(), '*', 'event', take())
