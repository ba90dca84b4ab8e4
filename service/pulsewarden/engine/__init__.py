"""Turns packets into verdicts, for many beds at a time. It does no I/O and reads no clock.

The service, `score` and training all use this one engine. A packet takes this path:

1. `Engine.push` gives it to its bed's `BedUpdate`, which runs the steps below.
2. `dating` decides when it is, and whether it is live or stored. In doubt the packet *waits*.
3. `admission` decides whose it is: the open stay's, an earlier stay's, or a new patient's.
4. Its channel's `timeline` puts it in order. The packet is *placed* if it continues the signal,
   *held* if it lies beyond a hole, and *set aside* if the signal has already passed its time.
5. `dispatch` feeds placed samples to the detectors, and runs each detector once on all the beds.
6. `BedState.publish` adds the items to an `Outcome`. `tiling` makes pulses cover all the time.

Example: a late packet. A gateway sends 5 s packets, and the one for 10 to 15 s is delayed.

- The packets from 15 s on are on time, and so live. They lie beyond a hole, so they are held.
- If the delayed packet comes while they are held, `Timeline.offer` places it, and then the held
  ones. The verdicts are the same as if it had been on time. Its `Fate` is `scored`.
- Otherwise the hole is given up once 15 s of signal and one more packet are held, or the bed falls
  silent. The held packets are placed, and the hole is published as `no_data`.
- If the delayed packet comes after that, it waits until the next live packet shows that the clock
  has not stepped. `admission.set_aside` then finds its stay and adds it to `Outcome.backfill`. The
  worker stages it in the store. The live detectors never see it.
- `deadlines` says when the staged packet is due: here after a second, as it fills the whole gap.
- The worker reads it back with the stored signal around it, and calls `Engine.fill`.
  `backfill.merge` keeps the samples that are new, and `backfill.slices` judges them with fresh
  detector states. The items replace the `no_data`, and the fate is `backfilled`. If no sample was
  new, the fate is `late`.

A reading, such as an SpO2, has no sample clock, so step 4 is `timeline.readings` for it. An event,
such as an alarm, passes `events` in place of steps 2 to 4. The worker then reads back the signal
before it, and `excerpts` judges it.

Between calls, all that is known of a bed is its `BedState`, which `snapshots` turns into bytes.

Three times are kept apart. A *stamp* is by the sender's clock. An *arrival* is by the store's
clock. A packet is *dated* once its stamp has been corrected by the offset of the sender's clock.

*Settle* has two meanings. `Engine.settle` stops waiting for proof of a clock step or a new patient.
In `detectors.evidence`, a wave is *settled* up to the time before which its beats cannot change.
"""

from pulsewarden.engine.backfill.pending import PendingBackfill
from pulsewarden.engine.cutting import cut_packets
from pulsewarden.engine.deadlines import Deadlines, DueWork, Scheduler
from pulsewarden.engine.engine import Engine, TiledSpans
from pulsewarden.engine.outcome import Fate, Outcome, PendingEvent
from pulsewarden.engine.snapshots import NewerSnapshotError, SnapshotError
from pulsewarden.engine.stays import StayRecord

__all__ = [
    "Deadlines",
    "DueWork",
    "Engine",
    "Fate",
    "NewerSnapshotError",
    "Outcome",
    "PendingBackfill",
    "PendingEvent",
    "Scheduler",
    "SnapshotError",
    "StayRecord",
    "TiledSpans",
    "cut_packets",
]
