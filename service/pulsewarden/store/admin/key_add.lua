#!lua flags=allow-oom
-- Adds a key, unless another has its name. From then on keys are required, even if all are revoked.
local name, digest, record = take(), take(), take()
for _, other in ipairs(call('HVALS', KEYS[1])) do
  if cjson.decode(other).name == name then
    return 0
  end
end
call('SET', KEYS[2], 1)
return call('HSET', KEYS[1], digest, record)
