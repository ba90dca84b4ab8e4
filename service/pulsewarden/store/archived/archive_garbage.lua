#!lua flags=allow-oom
-- Adds files that are about to be written to the garbage, or removes files that have been deleted.
-- Once no garbage and no erased rows are left, the erasures that were counted when the lease was
-- taken are complete.
local archive, token, erasures, command = KEYS[1] .. ':archive', take(), take(), take()
if call('HGET', archive, 'token') ~= token then
  return false
end
while argument < #ARGV do
  call(command, archive .. ':garbage', take())
end
if call('EXISTS', archive .. ':garbage', archive .. ':erased') == 0 then
  call('HSET', archive, 'purged', erasures)
end
return 1
