#!lua flags=allow-oom
-- Keeps a worker on the roster, and removes dead workers. Returns the live workers' names, the
-- period during which packets could be delivered, and the chosen models.
local workers, intake, models, layout = unpack(KEYS)
local name, lease_ms, details, now = take(), take_number(), take(), now_ms()
call('HSET', workers, name, whole(now + lease_ms) .. ' ' .. details)
-- A Redis without persistence restarts empty while workers still use its shards. Restore their
-- number.
call('HSETNX', layout, 'version', take())
call('HSETNX', layout, 'shards', take())

local live, all = {}, call('HGETALL', workers)
for w = 1, #all, 2 do
  if entry_time(all[w + 1]) > now then
    live[#live + 1] = all[w]
  else
    call('HDEL', workers, all[w])
  end
end
return { live, call('HMGET', intake, 'since_ms', 'until_ms'), call('HGET', models, 'choice') }
