#!lua flags=allow-oom
-- Keeps a worker on the roster and drops the dead. Returns the live workers' names, the stretch
-- of time during which packets could be delivered, and the models chosen.
local workers, intake, models, layout = unpack(KEYS)
local name, lease_ms, details, now = take(), take_number(), take(), now_ms()
call('HSET', workers, name, whole(now + lease_ms) .. ' ' .. details)
-- A Redis without persistence comes back empty, under processes that have shards in use.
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
