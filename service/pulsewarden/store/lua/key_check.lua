#!lua flags=no-writes
-- Returns how many keys are defined, and the record of the one with this digest.
return { call('HLEN', KEYS[1]), call('HGET', KEYS[1], take()) }
