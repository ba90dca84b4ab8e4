"""A stay is one patient's time in one bed."""

from pulsewarden.engine.stays.lookup import own_stay, remember, stay_at, territory_us
from pulsewarden.engine.stays.stay import Stay, bed_checksum, new_stay, patient_digest, stay_id

__all__ = [
    "Stay",
    "bed_checksum",
    "new_stay",
    "own_stay",
    "patient_digest",
    "remember",
    "stay_at",
    "stay_id",
    "territory_us",
]
