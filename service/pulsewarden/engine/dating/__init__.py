"""Decides when each packet's samples were taken, and whether they are the present.

Four rules decide it:

1. Arrival decides the present, and stamps decide history.
2. An offset belongs to one unbroken run of one sender's clock.
3. No time is guessed.
4. The present expires.

A packet is *live* if it continues the live signal, or arrives when a live packet of its time is
due. Any other packet *waits*, and one of three things follows:

- Its series keeps the pace of real time for 15 s, and the live signal has stopped. The series is
  the new live signal, and starts a run with an offset of its own.
- A live packet overtakes it, or nothing more comes. It is *stored* signal, and takes the offset of
  the run that can have stamped it.
- No run, or more than one, can have stamped it. It is dropped as `late`.

    context     what the bed's clocks say of one packet
    live        whether a packet is live
    takeover    whether waiting packets are a new live signal, and with which offset
    history     the offset of stored signal
    conflicts   two sources on one channel
    dating      the steps above
    instants    dates an alarm, which belongs to no channel
"""
