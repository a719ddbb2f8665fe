"""Reads the operator's settings from RANGEWATCH_* environment variables or a .env file."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import AwareDatetime, Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict, SettingsError

from app.core.errors import InvalidInput, describe_invalid
from app.core.targets import AlertKind as AlertKind
from app.core.targets import WebhookTarget as WebhookTarget

CommaSeparated = Annotated[list[str], NoDecode]


class Settings(BaseSettings):
    """The service's settings. Each field is read from the variable RANGEWATCH_<FIELD>."""

    model_config = SettingsConfigDict(
        env_prefix="RANGEWATCH_", env_file=".env", env_ignore_empty=True, extra="ignore"
    )

    database_url: SecretStr = SecretStr("sqlite:///rangewatch.db")
    log_format: Literal["text", "json"] = "text"

    tick_seconds: float = Field(30, gt=0)
    lease_seconds: float = Field(60, ge=1)
    grace_minutes: float = Field(60, ge=0, le=1440)
    scan_workers: int | None = Field(None, ge=1, le=256)
    retention_days: int = Field(90, ge=0, le=36_500)

    folder: Path = Path("inbox")
    simulated_seed: int = Field(0, ge=0)
    simulated_scene_at: AwareDatetime | None = None
    alpaca_key_id: SecretStr | None = None
    alpaca_secret_key: SecretStr | None = None
    alpaca_url: str = "https://data.alpaca.markets"
    tencent_url: str = "https://ifzq.gtimg.cn"
    sina_url: str = "https://quotes.sina.cn"
    provider_delay_minutes: dict[str, Annotated[float, Field(ge=0, le=1440)]] = {}
    provider_requests_per_minute: dict[str, Annotated[int, Field(ge=1, le=100_000)]] = {}
    provider_timeout_seconds: float = Field(20, gt=0)
    provider_attempts: int = Field(3, ge=1, le=10)
    provider_backoff_seconds: float = Field(2, ge=0)

    live: bool = False
    live_seconds: float = Field(60, gt=0, le=300)
    alpaca_quote_feed: Literal["iex", "delayed_sip", "sip"] = "iex"

    webhooks: list[WebhookTarget] = []
    webhook_timeout_seconds: float = Field(10, gt=0)

    allowed_hosts: CommaSeparated = []
    cors_origins: CommaSeparated = []
    max_upload_bytes: int = Field(256 * 2**20, gt=0)

    def host_beside(self, url_setting: str, usual_host: str) -> str:
        """Return the address to use for a vendor's second host, such as the one that serves quotes.

        `url_setting` names the setting for the vendor's main address, such as "sina_url". While
        that has its default, the result is `usual_host`. If it was changed, as to a proxy, the
        result is the changed address, so that all of the vendor's requests go there.
        """
        url: str = getattr(self, url_setting)
        return usual_host if url == Settings.model_fields[url_setting].default else url.rstrip("/")

    @field_validator("allowed_hosts", "cors_origins", mode="before")
    @classmethod
    def _split_at_commas(cls, value: object) -> object:
        if not isinstance(value, str):
            return value
        # A JSON list is read too.
        return [item for part in value.split(",") if (item := part.strip(' []"').rstrip("/"))]

    @field_validator("alpaca_key_id", "alpaca_secret_key")
    @classmethod
    def _check_header_value(cls, value: SecretStr | None) -> SecretStr | None:
        """Strip spaces from a vendor's key, and refuse a key that an HTTP header cannot hold."""
        # The HTTP client would quote an illegal header value in its error.
        key = value.get_secret_value().strip() if value else ""
        if not (key.isascii() and key.isprintable()):
            raise ValueError("holds characters that a key cannot have")
        return SecretStr(key) if key else None

    @field_validator("webhooks")
    @classmethod
    def _unique_names(cls, targets: list[WebhookTarget]) -> list[WebhookTarget]:
        if len({target.name for target in targets}) < len(targets):
            raise ValueError("each target needs a name of its own")
        return targets


def load_settings() -> Settings:
    """Read the settings from the environment, or raise `InvalidInput` to say which one is bad."""
    try:
        return Settings()
    except ValidationError as error:
        problems = [
            {**problem, "loc": (f"RANGEWATCH_{problem['loc'][0]}".upper(), *problem["loc"][1:])}
            for problem in error.errors()
        ]
        raise InvalidInput(f"Bad setting. {describe_invalid(problems)}") from None
    except SettingsError as error:
        raise InvalidInput(f"Bad setting: {error}. It must be valid JSON.") from None
