#!lua flags=allow-oom
-- Writes the version and the number of shards to a new store. An older store gets the new version
-- at once, so that older releases refuse it. Layout 2 needs no other change. Layout 1 also gets the
-- mark `migrating_from`, which stays until it has been migrated. Returns the number of shards, and
-- that mark.
local version = take()
local stored = call('HGET', KEYS[1], 'version')
if stored and tonumber(stored) < tonumber(version) then
  call('HSET', KEYS[1], 'version', version)
  if stored == '1' then
    call('HSET', KEYS[1], 'migrating_from', stored)
  end
end
call('HSETNX', KEYS[1], 'version', version)
call('HSETNX', KEYS[1], 'shards', take())
return call('HMGET', KEYS[1], 'shards', 'migrating_from')
