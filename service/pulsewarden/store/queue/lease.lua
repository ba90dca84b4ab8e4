#!lua flags=allow-oom
-- Takes, renews or releases leases. Answers 'held', 'free' or 'taken' for each.
--
-- A lease's token is its fence. It changes with every commit, so a worker also fails the check
-- when a failover has undone a commit that it remembers.
local name, lease_ms, now = take(), take_number(), now_ms()
local replies = {}
for s, shard in ipairs(KEYS) do
  local action, token = take(), take()
  local lease = call('HMGET', shard, 'token', 'owner', 'expires_ms')
  local is_free = lease[2] == name or tonumber(lease[3] or 0) <= now
  local state = is_free and 'free' or 'taken'
  if action == 'release' then
    if lease[2] == name then
      call('HDEL', shard, 'token', 'owner', 'expires_ms')
    end
  elseif lease[1] == token or (action == 'take' and is_free) then
    call('HSET', shard, 'token', token, 'owner', name, 'expires_ms', whole(now + lease_ms))
    state = 'held'
  end
  replies[s] = state
end
return replies
