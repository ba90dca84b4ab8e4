#!lua flags=allow-oom
-- Also when Redis is full: a key must still be revoked then, and a discharge is how room is made.
call('XADD', KEYS[1], 'MAXLEN', '~', take(), '*', 'event', take())
