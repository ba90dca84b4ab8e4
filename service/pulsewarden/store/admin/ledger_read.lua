#!lua flags=no-writes
-- The counts and the beds of each sender named.
local accounts = {}
for n, sender in ipairs(ARGV) do
  accounts[n] = {
    call('HGETALL', KEYS[1] .. ':' .. sender),
    call('ZRANGE', KEYS[1] .. '-beds:' .. sender, 0, -1),
  }
end
return accounts
