#!lua flags=no-writes
-- Returns whether keys are required, and the record of the one with this digest.
return { call('EXISTS', KEYS[1], KEYS[2]), call('HGET', KEYS[1], take()) }
