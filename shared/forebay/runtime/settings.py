"""Where the stack's servers are, and how to log in to them."""

import os
import ssl
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, FilePath, SecretStr, ValidationError, model_validator

from forebay.errors import InputError

_PREFIX = "FOREBAY_"
_LOCAL_FILE = Path(".stack/env")


class StackSettings(BaseModel):
    """The stack's settings. Each field is read from the variable FOREBAY_ and its name in capitals."""

    model_config = ConfigDict(frozen=True)

    kafka_servers: str = Field(pattern=r"^[^\s,/]+:\d+(,[^\s,/]+:\d+)*$")
    postgres_url: SecretStr
    redis_url: SecretStr
    kafka_security: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    kafka_ca_file: FilePath | None = None
    kafka_cert_file: FilePath | None = None
    kafka_key_file: FilePath | None = None
    kafka_sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "PLAIN"
    kafka_username: str | None = None
    kafka_password: SecretStr | None = None
    partitions: int = Field(8, ge=1, le=1024)
    replicas: int = Field(1, ge=1, le=9)
    retention_days: int = Field(7, ge=1, le=365)
    session_timeout_s: float = Field(10, ge=6, le=60)
    lease_s: float = Field(20, ge=4, le=300)
    stall_timeout_s: float = Field(300, gt=0)

    @model_validator(mode="after")
    def _credentials_match_the_protocol(self) -> Self:
        if self.kafka_security.startswith("SASL") != bool(self.kafka_username and self.kafka_password):
            raise ValueError("FOREBAY_KAFKA_USERNAME and _PASSWORD go together with a FOREBAY_KAFKA_SECURITY of SASL_*")
        if (self.kafka_ca_file or self.kafka_cert_file) and not self.kafka_security.endswith("SSL"):
            raise ValueError("a certificate needs a FOREBAY_KAFKA_SECURITY of SSL or SASL_SSL")
        return self

    @classmethod
    def parse(cls, variables: Mapping[str, str]) -> Self:
        values = {name: variables.get(_PREFIX + name.upper()) for name in cls.model_fields}
        try:
            return cls.model_validate({name: value for name, value in values.items() if value})
        except ValidationError as error:
            faults = [[*(_PREFIX + str(at).upper() for at in fault["loc"]), fault["msg"]] for fault in error.errors()]
            raise InputError("; ".join(": ".join(fault) for fault in faults)) from None

    @classmethod
    def find(cls) -> Self | None:
        """Reads the settings from the environment. If that names no Kafka, `.stack/env` supplies what it lacks."""
        if os.environ.get(f"{_PREFIX}KAFKA_SERVERS"):
            return cls.parse(os.environ)
        if not _LOCAL_FILE.exists():
            return None
        pairs = (line.partition("=") for line in _LOCAL_FILE.read_text().splitlines())
        return cls.parse({key.strip(): value.strip() for key, _, value in pairs} | dict(os.environ))

    @classmethod
    def load(cls) -> Self:
        if (settings := cls.find()) is None:
            raise InputError(
                f"no stack is configured: run `make stack-up`, which writes {_LOCAL_FILE}, "
                "or set FOREBAY_KAFKA_SERVERS, FOREBAY_POSTGRES_URL and FOREBAY_REDIS_URL"
            )
        return settings

    def ssl_context(self) -> ssl.SSLContext | None:
        if not self.kafka_security.endswith("SSL"):
            return None
        try:
            context = ssl.create_default_context(cafile=self.kafka_ca_file)
            if self.kafka_cert_file:
                context.load_cert_chain(self.kafka_cert_file, self.kafka_key_file)
        except ssl.SSLError as error:
            raise InputError(f"a Kafka certificate or key is not usable PEM: {error}") from None
        return context

    def kafka_options(self) -> dict[str, Any]:
        """Returns the connection options that any kafka-python client takes."""
        return {
            "bootstrap_servers": self.kafka_servers.split(","),
            "security_protocol": self.kafka_security,
            "ssl_context": self.ssl_context(),
            "sasl_mechanism": self.kafka_sasl_mechanism if self.kafka_username else None,
            "sasl_plain_username": self.kafka_username,
            "sasl_plain_password": self.kafka_password.get_secret_value() if self.kafka_password else None,
            "bootstrap_timeout_ms": 5000,
            "reconnect_backoff_max_ms": 1000,
        }
