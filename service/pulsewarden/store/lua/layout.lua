#!lua flags=allow-oom
-- Marks a new store with its version and number of shards, and returns the number that it has.
call('HSETNX', KEYS[1], 'version', take())
call('HSETNX', KEYS[1], 'shards', take())
return call('HGET', KEYS[1], 'shards')
