"""Decides when each packet's samples belong, one channel at a time.

A channel's *frontier* is the time of its next sample. `Timeline.offer` compares a packet with it:

    at the frontier   `Timeline.place` places it, and `clock` smooths its time
    ahead of it       `ahead` holds it, until the hole before it is filled or given up
    behind it         `past` sets it aside as backfill, unless it shows that a clock stepped back

Each call reports what it decided in a `placement.Placement`. The other modules supply evidence:

    pace               the tolerances, and whether packets arrive at the pace of real time
    past_run           the latest unbroken run of packets behind the frontier
    offsets            what to add to the stamps of a clock that has stepped
    source_conflicts   whether two monitors are sending on one channel

Readings have no frontier, and use `readings` in place of all this.
"""
