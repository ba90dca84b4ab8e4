"""The parameter types by which a route asks FastAPI for the store, the settings or a caller.

For example, a parameter of type `Reader` makes its route need the role `read`.
"""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Path, Request
from fastapi.openapi.models import HTTPBearer
from fastapi.security.base import SecurityBase
from starlette.requests import HTTPConnection

from pulsewarden.api.access import Authenticator, Caller, Role
from pulsewarden.api.ingest.intake import Intake
from pulsewarden.api.parameters import check_parameters
from pulsewarden.metrics import ApiMetrics
from pulsewarden.settings import Settings
from pulsewarden.store import Store
from pulsewarden.store.queue.checks import check_bed


@dataclass(frozen=True)
class Context:
    """The objects that all requests of one API process share."""

    settings: Settings
    store: Store
    metrics: ApiMetrics
    intake: Intake
    authenticator: Authenticator


def context_of(connection: HTTPConnection) -> Context:
    context: Context = connection.app.state.context
    return context


class _RequireRole(SecurityBase):
    """Admits a caller who has `role`. If `role` is None, any valid key is enough."""

    def __init__(self, role: Role | None) -> None:
        self.scheme_name = "key"
        self.model = HTTPBearer(description="From `pulsewarden keys add`, once any key exists.")
        self._role = role

    async def __call__(self, request: Request) -> Caller:
        authenticator = context_of(request).authenticator
        if self._role is None:
            caller = await authenticator.identify(request)
        else:
            caller = await authenticator.admit(request, self._role)
        check_parameters(request)
        if self._role not in (None, Role.INGEST):
            authenticator.record(caller, request, request.path_params.get("bed"))
        return caller


admit_ingester = _RequireRole(Role.INGEST)


# These are coroutines because FastAPI would send plain functions to a thread.
async def _store(request: Request) -> Store:
    return context_of(request).store


async def _settings(request: Request) -> Settings:
    return context_of(request).settings


async def _intake(request: Request) -> Intake:
    return context_of(request).intake


BedInPath = Annotated[
    str,
    Path(
        description="1 to 64 characters of any script, without `/` or control characters.",
        examples=["picu-7"],
    ),
]


async def _bed_name(bed: BedInPath) -> str:
    check_bed(bed)
    return bed


StoreDep = Annotated[Store, Depends(_store)]
SettingsDep = Annotated[Settings, Depends(_settings)]
IntakeDep = Annotated[Intake, Depends(_intake)]
BedName = Annotated[str, Depends(_bed_name)]
KeyHolder = Annotated[Caller, Depends(_RequireRole(None))]
Ingester = Annotated[Caller, Depends(admit_ingester)]
Reader = Annotated[Caller, Depends(_RequireRole(Role.READ))]
Labeller = Annotated[Caller, Depends(_RequireRole(Role.LABEL))]
Admin = Annotated[Caller, Depends(_RequireRole(Role.ADMIN))]
