#!lua flags=allow-oom
-- Notes files that are about to be written, or forgets ones that have been deleted. With no garbage
-- and no erased rows left, the erasures that the turn began with are complete.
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
