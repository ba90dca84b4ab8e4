#!lua flags=allow-oom
-- Takes, renews or releases the lease on a shard's catalog. Returns false if another archiver holds
-- it. Taking it returns the time, the count of erasures, whether it is frozen, and the catalog.
local shard, action, token, lease_ms, now = KEYS[1], take(), take(), take_number(), now_ms()
local archive = shard .. ':archive'
local held = call('HMGET', archive, 'token', 'expires_ms', 'erasures', 'frozen_ms')
if held[1] ~= token and (action ~= 'take' or tonumber(held[2] or 0) > now) then
  return false
elseif action == 'release' then
  return call('HDEL', archive, 'token', 'expires_ms')
end
call('HSET', archive, 'token', token, 'expires_ms', whole(now + lease_ms))
if action == 'renew' then
  return 1
end
if argument < #ARGV then
  call('HSET', archive, 'kept:verdicts', take(), 'kept:samples', take())
end
return {
  now,
  tonumber(held[3] or 0),
  tonumber(held[4] or 0) > now and 1 or 0,
  call('HGETALL', archive .. ':files'),
  call('SMEMBERS', archive .. ':garbage'),
  call('SMEMBERS', archive .. ':erased'),
}
