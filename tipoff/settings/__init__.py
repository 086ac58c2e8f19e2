"""Settings: `tipoff.toml` in the workspace, overridden by `TIPOFF_*` variables."""

import difflib
import ipaddress
import os
import tomllib
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    SecretStr,
    ValidationError,
    field_validator,
    model_validator,
)
from pydantic_settings import (
    BaseSettings,
    EnvSettingsSource,
    NoDecode,
    SettingsConfigDict,
    SettingsError,
)

from tipoff.errors import InputError
from tipoff.settings.features import CustomFeature, FeatureName, require_distinct_columns
from tipoff.settings.fields import Names, Positive, Share, split
from tipoff.settings.reading import ReadingSettings
from tipoff.settings.rules import DecisionSettings
from tipoff.settings.service import ServiceSettings
from tipoff.settings.sessions import SessionSettings
from tipoff.settings.webhooks import WebhookSettings


class Settings(
    BaseSettings,
    ReadingSettings,
    SessionSettings,
    ServiceSettings,
    WebhookSettings,
    DecisionSettings,
):
    """Each setting is described in docs/settings.md."""

    model_config = SettingsConfigDict(env_prefix="TIPOFF_", env_ignore_empty=True, frozen=True)

    unlisted: Literal["normal", "unknown"] | None = None
    label_delay_days: Annotated[int, Field(ge=0)] | None = None
    exclude_columns: Names = ()

    horizons: Annotated[
        tuple[Positive, ...], NoDecode, BeforeValidator(split), Field(min_length=1)
    ] = (7, 30, 60, 120)
    snapshot_days: Positive = 30
    spark_driver_rows: Positive = 1_000_000
    exclude_families: Names = ()
    features: dict[FeatureName, CustomFeature] = {}
    exclude_detectors: Names = ()
    takeover_types: Names = ("takeover", "account_takeover", "ato", "hijack", "hijacked")
    training_sample: Annotated[int, Field(ge=100)] | None = None
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0

    base_rate: Share | None = None
    false_positive_budget: Share = 0.05
    target_precision: Share | None = None
    review_capacity: Positive | None = None
    idle_days: Annotated[int, Field(ge=0, le=36_500)] = 60
    older_false_positive_budget: Share = 0.01

    audit_share: Annotated[float, Field(ge=0, le=1)] = 0.05
    claim_minutes: Annotated[float, Field(gt=0)] = 30

    dashboard_sign_in: Literal["none", "oidc", "proxy"] = "none"
    dashboard_users: Names = ()
    dashboard_investigators: Names = ()
    dashboard_analysts: Names = ()
    dashboard_user_header: Annotated[str, Field(pattern=r"^[A-Za-z0-9-]+$")] = "X-Forwarded-Email"
    dashboard_proxies: Names = ("127.0.0.1", "::1")
    dashboard_trust_email: bool = False
    dashboard_url: Annotated[str, Field(pattern=r"^https?://[^/\s]+/?$")] | None = None

    query_seconds: Annotated[float, Field(gt=0)] = 60
    query_rows: Positive = 100_000

    retrain_tolerance: Annotated[float, Field(ge=0, lt=0.5)] = 0.02
    keep_models: Annotated[int, Field(ge=2)] = 10
    stale_days: Annotated[float, Field(gt=0)] = 3
    id_key: Annotated[SecretStr, Field(min_length=16)] | None = None
    card_key: Annotated[SecretStr, Field(min_length=16)] | None = None

    memory_gib: Annotated[float, Field(gt=0)] | None = None
    neo4j_heap_mib: Positive | None = None
    maven_mirror: SecretStr | None = None
    jar_folder: Path | None = None

    @field_validator("horizons")
    @classmethod
    def _in_order(cls, days: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted(set(days)))

    @field_validator("features")
    @classmethod
    def _named_apart(cls, features: dict[str, CustomFeature]) -> dict[str, CustomFeature]:
        require_distinct_columns(features)
        return features

    @field_validator("dashboard_proxies")
    @classmethod
    def _networks(cls, addresses: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(str(ipaddress.ip_network(address)) for address in addresses)

    @model_validator(mode="after")
    def _one_threshold(self) -> Self:
        if self.target_precision and self.review_capacity:
            raise ValueError("set target_precision or review_capacity, not both")
        return self


def read_settings(file: Path) -> Settings:
    content = file.read_bytes() if file.exists() else b""
    return _parsed(file, content, frozenset(os.environ.items()))


@lru_cache(maxsize=8)
def _parsed(file: Path, content: bytes, environment: frozenset[tuple[str, str]]) -> Settings:
    """Pages and jobs ask often, and validation is slow. `environment` is only the cache's key."""
    try:
        stored = tomllib.loads(content.decode("utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{file} is not valid TOML: {error}.\nCorrect it.") from None
    try:
        return Settings(**stored | EnvSettingsSource(Settings)())
    except ValidationError as error:
        raise InputError(_explain(error, file)) from None
    except SettingsError as error:
        raise InputError(f"A TIPOFF_ variable is not JSON: {error}.\nCorrect it.") from None


def _explain(error: ValidationError, file: Path) -> str:
    problem = error.errors()[0]
    name = str(problem["loc"][0]) if problem["loc"] else "settings"
    if len(path := [key for key in problem["loc"] if isinstance(key, str)][:3]) > 1:
        if path[-1] in Settings.model_fields and problem["type"] != "value_error":
            return f'{file}: "{path[-1]}" is inside a [section]. Move it above the first one.'
        name = ".".join(path).removesuffix(".[key]")
        return f"{file}, {name}: {problem['msg'].removeprefix('Value error, ')}."
    if problem["type"] == "extra_forbidden":
        close = difflib.get_close_matches(name, Settings.model_fields, n=1)
        hint = f'Did you mean "{close[0]}"?' if close else "docs/settings.md lists them."
        return f'{file}: there is no setting "{name}". {hint}'
    variable = f"TIPOFF_{name.upper()}"
    place = variable if variable in os.environ else f"{file}, {name}"
    return f"{place}: {problem['msg'].removeprefix('Value error, ')}."
