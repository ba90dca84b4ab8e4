"""Every setting of the service. Field `a_b` is flag `--a-b` and variable `PULSEWARDEN_A_B`."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AnyHttpUrl,
    BeforeValidator,
    Field,
    IPvAnyNetwork,
    SecretStr,
    ValidationError,
    field_validator,
    model_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from pulsewarden.errors import PulsewardenError
from pulsewarden.store.limits import HOUR_S, Limits

ENV_PREFIX = "PULSEWARDEN_"

_UNLIMITED_H = 1e6  # 114 years: "unlimited" then needs no special case
_SAMPLES_IN_MEMORY_H = 4.0


def _split_at_commas(value: object) -> object:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return value


def _unlimited_as_number(value: object) -> object:
    return _UNLIMITED_H if str(value).lower() in ("unlimited", "inf") else value


Words = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split_at_commas)]
Port = Annotated[int, Field(ge=0, le=65535)]
Positive = Annotated[float, Field(gt=0, le=1e6, allow_inf_nan=False)]
Retention = Annotated[Positive, BeforeValidator(_unlimited_as_number)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=ENV_PREFIX, env_ignore_empty=True, frozen=True)

    host: str = Field("127.0.0.1", description="Address to listen on. Beyond loopback needs a key.")
    port: Port = Field(8000, description="HTTP port. 0 takes any free one.")
    data_dir: Path = Field(
        Path("pulsewarden-data"), description="Where the embedded server keeps its data."
    )
    redis_url: SecretStr | None = Field(
        None, description="A Redis or Valkey to use in place of the embedded server."
    )
    archive_url: str | None = Field(
        None,
        repr=False,  # it may hold a secret key
        description="A folder or s3://BUCKET/PREFIX for history. Without --redis-url, the default "
        "is archive/ in the data folder.",
    )
    archive_after_s: Positive = Field(600, description="Seconds that history stays in Redis.")

    workers: int = Field(1, gt=0, le=256, description="Worker processes that `serve` runs.")
    hop_s: int = Field(
        5,
        description="Seconds between runs of the pulse detector: 5, or 1 for verdicts sooner at "
        "several times the cost.",
    )
    model: str | None = Field(None, description="Pulse model: transformer, knn or an ONNX file.")
    windows_model: str | None = Field(
        None, description="Window model, by name or ONNX file, in place of the default method."
    )

    tls_cert: Path | None = Field(None, description="PEM certificate chain. Turns HTTPS on.")
    tls_key: Path | None = Field(None, description="PEM private key, if not in the chain's file.")
    allowed_hosts: Words = Field(
        (), description="Host names accepted besides loopback while no key exists, comma-separated."
    )
    allowed_origins: Words = Field(
        (), description="Web origins whose pages may call the API, comma-separated."
    )

    public_url: AnyHttpUrl | None = Field(
        None, description="The address that clients use, if a proxy changes it. For FHIR's links."
    )

    verdict_retention_h: Retention = Field(
        96, description="Hours that verdicts are kept, or unlimited."
    )
    waveform_retention_h: Retention | None = Field(
        None,
        description="Hours that samples are kept, or unlimited. The default is as long as "
        "verdicts with an archive, and 4 without.",
    )
    feed_retention_h: Retention = Field(4, description="Hours for which a WebSocket can resume.")
    stale_after_s: Positive = Field(20, description="Seconds of silence that make a bed stale.")
    lease_s: Positive = Field(8, description="Seconds that a dead worker keeps its shards.")
    max_backlog: int = Field(100_000, gt=0, description="Unscored packets at which ingest stops.")
    max_beds: int = Field(10_000, gt=0, description="Most beds that the store takes.")
    max_memory_mb: int | None = Field(
        None, gt=0, description="Memory at which the embedded server refuses packets."
    )
    shards: int = Field(
        16, gt=0, le=256, description="Parts that workers share. Fixed at a store's first use."
    )
    max_connections: int = Field(
        4096, gt=0, description="Most HTTP and WebSocket connections to one API process."
    )

    metrics_port: Port | None = Field(None, description="Port for the worker's /metrics.")
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="debug, info, warning or error."
    )
    log_format: Literal["auto", "json", "text"] = Field(
        "auto", description="json, text, or auto: text on a terminal."
    )

    mllp_port: Port | None = Field(None, description="Port for HL7 v2 over MLLP. Off by default.")
    mllp_host: str | None = Field(None, description="Address for MLLP, if not that of --host.")
    mllp_allow: Annotated[tuple[IPvAnyNetwork, ...], NoDecode] = Field(
        (), description="The only addresses or networks that may send MLLP, comma-separated."
    )
    mllp_client_ca: Path | None = Field(
        None, description="PEM authority whose certificates MLLP senders must show."
    )
    mllp_idle_s: Positive = Field(300, description="Seconds without a message that close a line.")
    mllp_max_connections: int = Field(1024, gt=0, description="Most MLLP lines at a time.")
    mllp_ack: Literal["auto", "original"] = Field(
        "auto", description="auto, or original: AA, AE and AR whatever MSH-15 and MSH-16 ask."
    )
    hl7_zone: ZoneInfo | None = Field(
        None, description="Zone of HL7 times that state none, such as Europe/Paris, if not ours."
    )
    hl7_empty_id: Literal["same", "nobody"] = Field(
        "same",
        description="Whose a message with an empty PID-3 is: the same patient's, or nobody's.",
    )
    channel_codes: Annotated[dict[str, str], NoDecode] = Field(
        {}, description="Private HL7 or FHIR codes, as CODE=channel, comma-separated."
    )

    _split_senders = field_validator("mllp_allow", mode="before")(_split_at_commas)

    @field_validator("mllp_allow")
    @classmethod
    def _not_everyone(cls, networks: tuple[IPvAnyNetwork, ...]) -> tuple[IPvAnyNetwork, ...]:
        if any(network.prefixlen == 0 for network in networks):
            raise ValueError("that lets anyone send; name the gateways' addresses")
        return networks

    @field_validator("hop_s")
    @classmethod
    def _known_hop(cls, hop_s: int) -> int:
        if hop_s not in (1, 5):
            raise ValueError("expected 1 or 5")
        return hop_s

    @field_validator("channel_codes", mode="before")
    @classmethod
    def _split_codes(cls, value: object) -> object:
        if not isinstance(value, str):
            return value
        pairs = [re.fullmatch(r"\s*(.+?)\s*=\s*([a-z][a-z0-9_]*)\s*", p) for p in value.split(",")]
        if not all(pairs):
            raise ValueError("expected pairs such as 9001=pleth,9002=red")
        return {pair[1]: pair[2] for pair in pairs if pair}

    @model_validator(mode="after")
    def _key_has_certificate(self) -> Self:
        if self.tls_key and not self.tls_cert:
            raise ValueError("--tls-key needs --tls-cert")
        return self

    @model_validator(mode="after")
    def _samples_have_retention(self) -> Self:
        if self.waveform_retention_h is None:
            hours = self.verdict_retention_h if self.archive_location else _SAMPLES_IN_MEMORY_H
            object.__setattr__(self, "waveform_retention_h", hours)
        return self

    @property
    def archive_location(self) -> str | None:
        """None if all history stays in Redis."""
        if self.archive_url or self.redis_url:
            return self.archive_url or None
        return str(self.data_dir / "archive")

    @property
    def models(self) -> dict[str, str | None]:
        """The chosen model of each kind of verdict, None for its default."""
        return {"pulses": self.model, "windows": self.windows_model}

    @property
    def limits(self) -> Limits:
        assert self.waveform_retention_h is not None
        return Limits(
            max_beds=self.max_beds,
            max_backlog=self.max_backlog,
            shards=self.shards,
            stale_after_s=self.stale_after_s,
            lease_s=self.lease_s,
            verdict_retention_s=self.verdict_retention_h * HOUR_S,
            waveform_retention_s=self.waveform_retention_h * HOUR_S,
            # The feed holds verdicts too, so it must not outlast them. Once a stay has expired, its
            # entries in the feed could no longer be erased.
            feed_retention_s=min(self.feed_retention_h, self.verdict_retention_h) * HOUR_S,
            archive_url=self.archive_location,
            archive_after_s=self.archive_after_s,
        )


def load_settings(**given: Any) -> Settings:
    """Settings from `given`, then from the environment, then the defaults."""
    try:
        return Settings(**given)
    except ValidationError as error:
        faults = []
        for fault in error.errors():
            message = fault["msg"].removeprefix("Value error, ")
            if fault["loc"]:
                name = str(fault["loc"][0])
                names = f"--{name.replace('_', '-')} ({ENV_PREFIX}{name.upper()})"
                message = f"{names} is {fault['input']!r}: {message}"
            faults.append(message)
        raise PulsewardenError("; ".join(faults)) from None
