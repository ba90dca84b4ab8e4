"""What a bed's waves have shown, for any detector to check against.

A *wave* is a fast channel such as `pleth`. All the ECG's leads count as the one wave `ecg`, and
one arterial line at a time as the wave `abp`.
Each bed has one `Evidence`, which the engine feeds. For each wave it holds how far the samples have
arrived, and one `BeatLog`. The log ends at the wave's *settled* time: nothing before it can change.

Detectors run in two steps. First each one *measures* its own channel, and the beats that it finds
go into the log. Then each one *cross-checks* its items against the other waves' logs, and holds an
item back until the log is settled past it. A log holds only measured beats, never cross-checked
ones, so two waves can check each other without waiting in a circle.

    bed_evidence.py   `Evidence`
    waiting.py        when to wait for another channel, and when to give up
    beat_log.py       `BeatLog`
    leads.py          merges the ECG's leads into one log, and into a view for each waiting wave
    beat_counter.py   finds the beats of one lead
    line_swing.py     tells a beating arterial line from a flat one
    epochs.py         cuts several channels into common 10 s epochs
    upgrade.py        builds the `Evidence` of a bed that an earlier release stored
"""
