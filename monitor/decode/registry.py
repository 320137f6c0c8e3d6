"""Schemas from a Confluent-compatible Schema Registry."""

import base64
import http.client
import json
import ssl
import time
import urllib.error
import urllib.parse
import urllib.request
from typing import Any

from monitor.config.events import Registry
from monitor.errors import InputError

_NO_SUCH_SCHEMA = 40403
_LONGEST_REPLY = 16 * 2**20
_REQUEST_SECONDS = 10
_WORTH_RETRYING = (408, 429)


class RegistryUnavailable(InputError):
    """The registry gave no answer, so nothing is known about the record. It must be read again later."""


class RegistryClient:
    def __init__(self, registry: Registry, patience: float) -> None:
        """`patience` is how many seconds a registry that is down is retried."""
        self._registry, self._patience = registry, patience
        self.name = f"the Schema Registry at {registry.url}"
        self._tls = None
        try:
            if registry.url.startswith("https"):
                self._tls = ssl.create_default_context(cafile=registry.ca_file)
        except OSError as error:
            raise InputError(f"cannot read the registry's ca_file {registry.ca_file}: {error.strerror}") from None

    def by_id(self, schema_id: int) -> dict[str, Any] | None:
        """None only where the registry itself says that it has no such schema."""
        return self._get(f"schemas/ids/{schema_id}")

    def by_version(self, subject: str, version: int) -> dict[str, Any] | None:
        return self._get(f"subjects/{urllib.parse.quote(subject, safe='')}/versions/{version}?deleted=true")

    def _get(self, path: str) -> dict[str, Any] | None:
        deadline, pause = time.monotonic() + self._patience, 0.1
        while True:
            try:
                return self._get_once(path)
            except (OSError, http.client.HTTPException) as error:
                cause = error.reason if type(error) is urllib.error.URLError else error
                if isinstance(cause, ssl.SSLCertVerificationError):
                    raise InputError(
                        f"the certificate of {self.name} is not trusted: {cause.verify_message}; "
                        "check events.registry.ca_file"
                    ) from None
                if time.monotonic() + pause > deadline:
                    raise RegistryUnavailable(f"cannot reach {self.name}: {cause}") from None
            time.sleep(pause)
            pause = min(2 * pause, 5)

    def _get_once(self, path: str) -> dict[str, Any] | None:
        request = urllib.request.Request(f"{self._registry.url.rstrip('/')}/{path}")
        request.add_header("Accept", "application/vnd.schemaregistry.v1+json, application/json")
        if self._registry.password:
            login = f"{self._registry.username}:{self._registry.password.read().get_secret_value()}"
            request.add_unredirected_header("Authorization", f"Basic {base64.b64encode(login.encode()).decode()}")
        try:
            with urllib.request.urlopen(request, timeout=_REQUEST_SECONDS, context=self._tls) as reply:
                body = _json_object(reply)
        except urllib.error.HTTPError as error:
            with error:
                if error.code >= 500 or error.code in _WORTH_RETRYING:
                    raise
                if error.code == 404 and _json_object(error).get("error_code") == _NO_SUCH_SCHEMA:
                    return None
            setting = "username and password" if error.code in (401, 403) else "url"
            raise InputError(
                f"{self.name} answered /{path} with HTTP {error.code}; check events.registry.{setting}"
            ) from None
        if not isinstance(body.get("schema"), str):
            raise InputError(f"{self.name} answered /{path} with no schema; check events.registry.url")
        return body


def _json_object(reply: Any) -> dict[str, Any]:
    text = reply.read(_LONGEST_REPLY)
    if reply.length and len(text) < _LONGEST_REPLY:
        raise http.client.IncompleteRead(text, reply.length)
    try:
        body = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    return body if isinstance(body, dict) else {}
