#!lua flags=allow-oom
-- Gives the next events after the mark in KEYS[2], and moves the mark past them.
local events = call('XRANGE', KEYS[1], '(' .. (call('GET', KEYS[2]) or '0-0'), '+', 'COUNT', 1000)
if #events > 0 then
  call('SET', KEYS[2], events[#events][1])
end
return events
