#!lua flags=allow-oom
-- For some time from now, no file of these shards is replaced or deleted.
local until_ms = whole(now_ms() + take_number())
for _, shard in ipairs(KEYS) do
  call('HSET', shard .. ':archive', 'frozen_ms', until_ms)
end
return KEYS
