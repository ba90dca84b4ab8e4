#!lua flags=allow-oom
-- Gives a bed of layout 1 its stays, with the state and summary that go with them, once.
local shard, bed, state, summary = KEYS[1], take(), take(), take()
if call('EXISTS', bed_key(shard, bed, 'stays')) == 0 then
  call('SET', bed_key(shard, bed, 'state'), state)
  call('HSET', shard .. ':summaries', bed, summary)
  while argument < #ARGV do
    put_stay(shard, bed, take(), take() == '1', take())
  end
end
return stays_of(shard, bed)
