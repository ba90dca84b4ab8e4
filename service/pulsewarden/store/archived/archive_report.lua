#!lua flags=allow-oom
-- An archiver's heartbeat. Returns the store's id, and whether no other archiver claims to have
-- found or begun the archive. An error is shown until its archiver withdraws it or falls silent.
local status, name, lease_ms, now = KEYS[1], take(), take_number(), now_ms()
local new_id, claims, error, failures = take(), take() == '1', take(), take()
call('HSETNX', status, 'id', new_id)
call('HINCRBY', status, 'failures', failures)
local held = call('HMGET', status, 'id', 'claimed_by', 'claimed_ms', 'error_by')
local is_free = held[2] == name or tonumber(held[3] or 0) <= now
if claims and is_free then
  call('HSET', status, 'claimed_by', name, 'claimed_ms', whole(now + lease_ms))
end
if error ~= '' then
  call('HSET', status, 'error', error, 'error_by', name, 'error_ms', whole(now + lease_ms))
elseif held[4] == name then
  call('HDEL', status, 'error', 'error_by', 'error_ms')
end
call('HSET', status, 'free_bytes', take(), 'total_bytes', take())
return { held[1], is_free and 1 or 0 }
