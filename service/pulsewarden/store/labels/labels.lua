#!lua
-- Writes a bed's labels and their signal, unless its labels have changed since they were checked.
local revisions, labels, order, signal = KEYS[1], KEYS[2], KEYS[3], KEYS[4]
local bed, revision = take(), take()
if (call('HGET', revisions, bed) or '0') ~= revision then
  return 0
end
for _ = 1, take_number() do
  local digest, segment = take(), take()
  call('HSETNX', signal, digest, segment)
end
for _ = 1, take_number() do
  local id, label = take(), take()
  call('HSET', labels, id, label)
  call('ZADD', order, 0, id)
end
return call('HINCRBY', revisions, bed, 1)
