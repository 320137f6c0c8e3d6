"""Tells a cluster that is down from one that will never let this config in.

kafka-python retries a failed TLS handshake until it times out, and then reports only the timeout.
"""

import socket
import ssl
import struct
from contextlib import suppress

from kafka import KafkaAdminClient
from kafka.errors import KafkaError

from monitor.config.kafka import Kafka
from monitor.config.kafka_security import Security
from monitor.errors import InputError
from monitor.sources.kafka.client import client_settings, connect, explain, is_permanent, tls_context

_SASL_HANDSHAKE = 17
_NO_SASL_HERE = 34
_TLS_ALERT = b"\x15\x03"
_LONGEST_REPLY = 4096


def reachable(kafka: Kafka, timeout: float = 5.0) -> bool:
    """Whether a broker lets us in. False is worth another try; a refusal that is not raises InputError."""
    client_settings(kafka)  # a missing secret is reported even while the cluster is down
    refusals = []
    for server in kafka.bootstrap_servers:
        try:
            if _answers(server, kafka.security, timeout):
                break
        except InputError as refusal:
            refusals.append(refusal)
    else:
        if refusals:
            raise refusals[0]
        return False
    if kafka.security.sasl:
        try:
            connect(KafkaAdminClient, kafka, bootstrap_servers=server, bootstrap_timeout_ms=timeout * 2000).close()
        except KafkaError as error:
            if is_permanent(error):
                raise explain(error, kafka) from None
            return False
    return True


def _answers(server: str, security: Security, timeout: float) -> bool:
    """Only an answer that proves a mismatch is a refusal: a broker that restarts also drops connections."""
    context = tls_context(security.tls) if security.tls else None
    try:
        reply = _ask_for_mechanisms(server, context, timeout)
    except ssl.SSLCertVerificationError as error:
        raise InputError(
            f"the TLS certificate of Kafka at {server} is not trusted: {error.verify_message.rstrip('.')}; "
            "check kafka.security.tls.ca_file and the broker's name"
        ) from None
    except OSError as error:
        reason = str(getattr(error, "reason", ""))
        if "ALERT" in reason and any(word in reason for word in ("CERTIFICATE", "UNKNOWN_CA", "HANDSHAKE_FAILURE")):
            raise InputError(
                f"Kafka at {server} ended the TLS handshake ({reason.lower().replace('_', ' ')}): it wants a client "
                "certificate that it trusts; check kafka.security.tls.cert_file"
            ) from None
        if context and not isinstance(error, ConnectionRefusedError | TimeoutError) and _is_plaintext(server, timeout):
            raise InputError(
                f"Kafka at {server} does not use TLS on this port; remove kafka.security.tls, or change the port"
            ) from None
        return False
    if reply.startswith(_TLS_ALERT):
        raise InputError(f"Kafka at {server} uses TLS on this port; set kafka.security.tls")
    offered = _mechanisms(reply)
    if offered is None:
        return False
    if security.sasl and not offered:
        raise InputError(f"Kafka at {server} does not use SASL on this port; remove kafka.security.sasl")
    if offered and (not security.sasl or security.sasl.mechanism not in offered):
        raise InputError(
            f"Kafka at {server} wants a login with one of {', '.join(sorted(offered))}; "
            f"set kafka.security.sasl{'.mechanism' if security.sasl else ''}"
        )
    return True


def _is_plaintext(server: str, timeout: float) -> bool:
    try:
        return _mechanisms(_ask_for_mechanisms(server, None, timeout)) is not None
    except OSError:
        return False


def _ask_for_mechanisms(server: str, context: ssl.SSLContext | None, timeout: float) -> bytes:
    """The reply to a SASL handshake that names no mechanism. Every listener answers it, and no secret is sent."""
    host, _, port = server.rpartition(":")
    host = host.strip("[]")
    request = struct.pack(">hhihh", _SASL_HANDSHAKE, 1, 0, -1, 0)
    with socket.create_connection((host, int(port)), timeout) as plain:
        connection = context.wrap_socket(plain, server_hostname=host.rstrip(".")) if context else plain
        with connection, connection.makefile("rb") as replies:
            with suppress(ConnectionError, ssl.SSLEOFError):  # an alert that says why may be waiting
                connection.sendall(struct.pack(">i", len(request)) + request)
            size = replies.read(4)
            return size + replies.read(int.from_bytes(size)) if int.from_bytes(size) <= _LONGEST_REPLY else size


def _mechanisms(reply: bytes) -> list[str] | None:
    """Those that a handshake's reply lists, or None if it is no such reply."""
    try:
        code, count = struct.unpack_from(">8xhi", reply)
        names, at = [], 14
        for _ in range(count):
            (length,) = struct.unpack_from(">H", reply, at)
            names.append(reply[at + 2 : at + 2 + length].decode("ascii", "replace"))
            at += 2 + length
    except struct.error:
        return None
    return [] if code == _NO_SASL_HERE else names
