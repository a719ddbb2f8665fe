"""Defines where notifications go: a webhook, a Slack hook, or any service that Apprise knows."""

import base64
import logging
from typing import Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SecretStr,
    TypeAdapter,
    ValidationError,
    model_validator,
)
from pydantic.networks import AnyHttpUrl

AlertKind = Literal[
    "downside", "abnormal", "short_event", "data", "loss", "split", "limit", "warning"
]
EVERY_KIND = "*"
PORTFOLIO_PREFIX = "portfolio:"  # "portfolio:Core" names a portfolio in place of a symbol


class WebhookTarget(BaseModel):
    """A webhook, mailbox or chat that receives notifications, and the filters on what it gets."""

    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)

    name: str = Field(pattern=r"^[\w-]{1,64}$")
    url: SecretStr  # an address can itself be a credential
    secret: SecretStr | None = None
    format: Literal["json", "slack", "apprise"] = "json"
    send: Literal["alerts", "briefing", "both"] = "alerts"
    kinds: tuple[AlertKind, ...] = ()
    symbols: tuple[str, ...] = ()
    tags: tuple[str, ...] = ()

    def takes(self, *kinds: str | None) -> bool:
        """Return whether this target accepts an alert of any of the `kinds`, such as "loss".

        A target that lists no kinds accepts them all, and `EVERY_KIND` matches any list. A target
        that is set to get only briefings accepts none.
        """
        is_wanted = not self.kinds or not {*self.kinds, EVERY_KIND}.isdisjoint(kinds)
        return self.send != "briefing" and is_wanted

    @property
    def uses_apprise(self) -> bool:
        """Return whether messages to this target are sent through the Apprise library."""
        return self.format == "apprise" or self._scheme not in ("http", "https")

    @property
    def is_read_by_people(self) -> bool:
        """Return whether this target is a mailbox or a chat, and not a program's webhook."""
        return self.uses_apprise or self.is_slack

    @property
    def is_slack(self) -> bool:
        """Return whether this target is a Slack channel, going by its format or its address."""
        has_slack_address = "//hooks.slack.com/" in self.url.get_secret_value()
        return self.format == "slack" or self._scheme == "slack" or has_slack_address

    @property
    def _scheme(self) -> str:
        return self.url.get_secret_value().partition("://")[0].strip().lower()

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse an invalid address or signing secret.

        The secret is optional if `format` is "slack" or the message goes through Apprise.
        """
        url = self.url.get_secret_value()
        if not (_apprise_knows(url) if self.uses_apprise else _is_http(url)):
            raise ValueError("url must be an http:// or https:// address, or a whole Apprise URL")
        if self.secret is not None or not (self.uses_apprise or self.format == "slack"):
            _check_secret(self.secret.get_secret_value() if self.secret else "")
        return self


def _is_http(url: str) -> bool:
    try:
        TypeAdapter(AnyHttpUrl).validate_python(url)
    except ValidationError:
        return False
    return True


def _apprise_knows(url: str) -> bool:
    """Return whether the Apprise library accepts the URL as the address of a service."""
    import apprise

    logging.getLogger("apprise").disabled = True  # it quotes parts of the address
    return apprise.Apprise.instantiate(url) is not None


def _check_secret(secret: str) -> None:
    try:
        key = base64.b64decode(secret.removeprefix("whsec_"), validate=True)
    except ValueError:
        key = b""
    if len(key) < 16:
        raise ValueError(
            "secret must be 16 or more bytes in base64; `rangewatch webhooks secret` makes one"
        )


def kind_label(kind: str) -> str:
    """Return the name that people see for a kind of alert.

    That is the kind itself, such as "loss", except that `short_event` is called "intraday event",
    because it can last two hours.
    """
    return "intraday event" if kind == "short_event" else kind.replace("_", " ")
