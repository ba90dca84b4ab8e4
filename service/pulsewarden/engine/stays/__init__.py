"""A stay is one patient's time in one bed. Every sample and verdict is stored under a stay.

`stay` has the record and its id. `lookup` finds the stay that a time or a packet belongs to.
`engine.admission` uses them to decide when a new stay begins.
"""

from pulsewarden.engine.stays.lookup import bounds_us, own_stay, remember, stay_at
from pulsewarden.engine.stays.stay import (
    StayRecord,
    bed_checksum,
    new_stay,
    patient_digest,
    stay_id,
)

__all__ = [
    "StayRecord",
    "bed_checksum",
    "bounds_us",
    "new_stay",
    "own_stay",
    "patient_digest",
    "remember",
    "stay_at",
    "stay_id",
]
