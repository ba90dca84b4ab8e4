#!lua
-- Replaces the choice of models, unless it changed since it was read, and keeps only the files
-- that it or the previous choice names.
local models, revision, choice, digest, file = KEYS[1], take_number(), take(), take(), take()
local old = call('HGET', models, 'choice')
if (old and cjson.decode(old).revision or 0) ~= revision then
  return 0
end
call('HSET', models, 'choice', choice)
if file ~= '' then
  call('HSET', models, digest, file)
end
for _, field in ipairs(call('HKEYS', models)) do
  if field ~= 'choice' and not string.find(choice, field, 1, true) then
    call('HDEL', models, field)
  end
end
return 1
