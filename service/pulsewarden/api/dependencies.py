"""What a route can ask for, as annotated parameter types."""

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
    """The parts that one API process has once."""

    settings: Settings
    store: Store
    metrics: ApiMetrics
    intake: Intake
    authenticator: Authenticator


def context_of(connection: HTTPConnection) -> Context:
    context: Context = connection.app.state.context
    return context


class _RequireRole(SecurityBase):
    """Lets a caller in who has `role`, or any caller with a valid key if that is None."""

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
