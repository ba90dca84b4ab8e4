"""`pulsewarden audit`: prints the audit trail."""

import msgspec

from pulsewarden.api.audit import describe
from pulsewarden.cli.options import with_settings
from pulsewarden.cli.store_access import on_store
from pulsewarden.settings import Settings
from pulsewarden.store.admin.audit import Audit


@with_settings("data_dir", "redis_url")
def command(settings: Settings) -> None:
    """Print who changed keys or models, or ended, erased or exported what: a JSON line each."""
    events = on_store(settings, lambda store: Audit(store.connection).events())
    for event_id, event in events.items():
        print(msgspec.json.encode({"event": event.action} | describe(event_id, event)).decode())
