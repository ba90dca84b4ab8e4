#!lua flags=no-writes
-- Returns what the archivers last reported, in the order of archive_status.status.
local fields = call('HMGET', KEYS[1], 'id', 'failures', 'free_bytes', 'total_bytes', 'error', 'error_ms')
return { fields[1], fields[2], fields[3], fields[4], tonumber(fields[6] or 0) > now_ms() and fields[5] }
