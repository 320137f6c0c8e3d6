"""How to reach a secured cluster."""

from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from monitor.config.base import FilePath, Label, Secret, Section


class Tls(Section):
    ca_file: FilePath | None = None
    """The authorities to trust, in PEM. By default the system's."""
    cert_file: FilePath | None = None
    """The monitor's own certificate, for mutual TLS."""
    key_file: FilePath | None = None
    """Its private key, unless that is in `cert_file`."""
    key_password: Secret | None = None
    check_hostname: bool = True

    @model_validator(mode="after")
    def _key_has_certificate(self) -> Self:
        if self.cert_file is None and (self.key_file or self.key_password):
            raise ValueError("a private key needs its cert_file")
        return self


class Sasl(Section):
    mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"]
    username: Label
    password: Secret

    @field_validator("mechanism", mode="before")
    @classmethod
    def _in_capitals(cls, mechanism: Any) -> Any:
        return mechanism.upper() if isinstance(mechanism, str) else mechanism


class Security(Section):
    tls: Tls | None = None
    """`true` takes the defaults."""
    sasl: Sasl | None = None

    @field_validator("tls", mode="before")
    @classmethod
    def _is_switch_or_section(cls, tls: Any) -> Any:
        if isinstance(tls, dict | Tls):
            return tls
        # An empty `tls:` must not quietly mean plaintext.
        switch = str(tls).lower()
        if switch not in ("true", "false"):
            raise ValueError("write true, false, or a section with keys such as ca_file")
        return {} if switch == "true" else None

    @property
    def protocol(self) -> str:
        """Kafka's name for this combination."""
        if self.sasl:
            return "SASL_SSL" if self.tls else "SASL_PLAINTEXT"
        return "SSL" if self.tls else "PLAINTEXT"
