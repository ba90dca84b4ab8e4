#!lua flags=no-writes
-- Returns the names of each shard's beds whose summary holds a patient's digest.
local digest, replies = take(), {}
for s, shard in ipairs(KEYS) do
  local summaries, beds = call('HGETALL', shard .. ':summaries'), {}
  for at = 1, #summaries, 2 do
    if string.find(summaries[at + 1], digest, 1, true) then
      beds[#beds + 1] = summaries[at]
    end
  end
  replies[s] = beds
end
return replies
