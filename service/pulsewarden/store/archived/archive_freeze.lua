#!lua flags=allow-oom
-- Forbids replacing or deleting these shards' files, for a time from now.
local until_ms = whole(now_ms() + take_number())
for _, shard in ipairs(KEYS) do
  call('HSET', shard .. ':archive', 'frozen_ms', until_ms)
end
return KEYS
