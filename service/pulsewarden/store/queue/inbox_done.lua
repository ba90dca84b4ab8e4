#!lua flags=allow-oom
-- Deletes entries from the inbox. One that is given a reason goes to the dead letters, once.
local inbox, dead, max_dead_letters, keep_ms = KEYS[1], KEYS[2], take(), take()
while argument < #ARGV do
  local id, bed, reason, data = take(), take(), take(), take()
  if call('XDEL', inbox, id) == 1 and reason ~= '' then
    call('XADD', dead, 'MAXLEN', max_dead_letters, '*', 'bed', bed, 'reason', reason, 'data', data)
  end
end
call('XTRIM', dead, 'MINID', whole(math.max(now_ms() - keep_ms, 0)))
