"""Takes packets from the store's queues, runs them through the engine, and commits the results.

    loop      holds the leases on shards, and runs the rounds: read, score, commit
    scorer    does one round's work on the engine, and turns it into changes for the store
    summary   keeps each bed's current figures and warnings
    models    loads the detectors, and follows `pulsewarden model`

The worker makes no decision about signal or time. The engine decides where each packet belongs,
and `engine.Scheduler` says when a silent bed or its backfill is due.

One commit acknowledges a shard's packets and writes their verdicts and the beds' states. It is
refused if the lease was lost. A worker can therefore be killed at any moment: the next one loads
the committed states, and scores the packets that are still queued.
"""

from pulsewarden.worker.loop import run_worker

__all__ = ["run_worker"]
