"""The path of a packet through Redis, from its arrival to a worker's commit.

1. `checks` refuses a malformed packet. `inbox` takes packets that gateways add with XADD.
2. `ingest` appends the packet to its shard's queue, unless it is a duplicate. `digests` extends
   the test for duplicates to archived time.
3. `leases` gives each shard to one worker, which reads batches through `consumer`.
4. The worker collects its results in a `change.BedChange`. `state` packs the engine's state.
5. `consumer` commits the results and deletes the packets in one script, commit.lua.

Backfill is committed to `staging` first. The worker later reads it back through `slices`.
"""
