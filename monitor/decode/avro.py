"""Avro records in the Schema Registry's framing: a zero byte, the schema's id in four bytes, then the record."""

import io
import json
import time
from collections.abc import Callable, Iterator
from typing import Any

from monitor.config.events import Registry
from monitor.decode.registry import RegistryClient
from monitor.errors import InputError

_PREFIX_BYTES = 5
_MOST_IDS = 10_000
_UNKNOWN_FOR_SECONDS = 5.0
_REPLICA_LAG_SECONDS = 0.5

_Reader = Callable[[bytes], Any]


class AvroReader:
    """A record is refused only for what it is, never because the registry could not be asked."""

    def __init__(self, registry: Registry, patience: float = 30.0) -> None:
        try:
            import fastavro  # noqa: F401
        except ImportError:
            raise InputError("format: avro needs an extra; install feed-monitor[avro]") from None
        self._registry = RegistryClient(registry, patience)
        self._readers: dict[int, _Reader] = {}
        self._unknown: set[int] = set()
        self._unknown_until = 0.0

    def read(self, payload: bytes) -> dict[str, Any] | None:
        """The record, or None if the payload is none. Raises InputError if its schema cannot be had."""
        if len(payload) < _PREFIX_BYTES or payload[0]:
            return None
        schema_id = int.from_bytes(payload[1:_PREFIX_BYTES], signed=True)
        reader = self._readers.get(schema_id) or self._look_up(schema_id)
        try:
            record = reader(payload[_PREFIX_BYTES:]) if reader else None
        except Exception:  # fastavro fails on bad bytes in a dozen ways
            return None
        return record if isinstance(record, dict) else None

    def _look_up(self, schema_id: int) -> _Reader | None:
        if time.monotonic() > self._unknown_until or len(self._unknown) > _MOST_IDS:
            self._unknown.clear()
        if schema_id <= 0 or schema_id in self._unknown:
            return None
        entry = self._registry.by_id(schema_id)
        if entry is None and not self._unknown:
            # A new schema may not have reached this replica. One pause in a while is all that stray bytes can cost.
            time.sleep(_REPLICA_LAG_SECONDS)
            entry, self._unknown_until = self._registry.by_id(schema_id), time.monotonic() + _UNKNOWN_FOR_SECONDS
        if entry is None:
            self._unknown.add(schema_id)
            return None
        if len(self._readers) > _MOST_IDS:
            self._readers.clear()
        self._readers[schema_id] = self._reader(schema_id, entry)
        return self._readers[schema_id]

    def _reader(self, schema_id: int, entry: dict[str, Any]) -> _Reader:
        from fastavro import _read_py, parse_schema, schemaless_reader
        from fastavro.schema import SchemaParseException

        if entry.get("schemaType", "AVRO") != "AVRO":
            return json.loads if entry["schemaType"] == "JSON" else lambda _: None
        named: dict[str, Any] = {}
        try:
            for text in self._with_references(entry, set()):
                schema = parse_schema(json.loads(text, object_hook=_without_logical_type), named)
            recursive = any(name in _names_within(named[name], named, set()) for name in named)
            # Such an array can claim any length without spending a byte.
            endless = any(
                _is_empty(part["items"], named) for part in _parts([schema, *named.values()]) if "items" in part
            )
        except (SchemaParseException, ValueError, LookupError, TypeError, RecursionError) as error:
            raise InputError(f"cannot use schema {schema_id} of {self._registry.name}: {error}") from None
        # The compiled reader would overflow the C stack on a record that nests deeply enough.
        decode: Any = _read_py.schemaless_reader if recursive else schemaless_reader

        def read(body: bytes) -> Any:
            stream = io.BytesIO(body)
            record = decode(stream, schema)
            return record if stream.tell() == len(body) else None

        return (lambda _: None) if endless else read

    def _with_references(self, entry: dict[str, Any], seen: set[tuple[str, int]]) -> Iterator[str]:
        """The texts of a schema and of all that it refers to, each after those that it needs."""
        for reference in entry.get("references") or ():
            if (version := (reference["subject"], reference["version"])) not in seen:
                seen.add(version)
                if (referred := self._registry.by_version(*version)) is None:
                    raise ValueError(f"it refers to {reference['subject']}, which is missing")
                yield from self._with_references(referred, seen)
        yield entry["schema"]


def _without_logical_type(part: dict[str, Any]) -> dict[str, Any]:
    """Times stay numbers: a field that says "never" with the greatest long must not spoil its record."""
    if part.get("logicalType") != "decimal":
        part.pop("logicalType", None)
    return part


def _children(schema: Any) -> list[Any]:
    if isinstance(schema, dict):
        return [schema[key] for key in ("items", "values") if key in schema] + [
            field["type"] for field in schema.get("fields", ())
        ]
    return schema if isinstance(schema, list) else []


def _parts(schema: Any) -> Iterator[dict[str, Any]]:
    if isinstance(schema, dict):
        yield schema
    for child in _children(schema):
        yield from _parts(child)


def _names_within(schema: Any, named: dict[str, Any], found: set[str]) -> set[str]:
    for child in _children(schema):
        if not isinstance(child, str):
            _names_within(child, named, found)
        elif child in named and child not in found:
            found.add(child)
            _names_within(named[child], named, found)
    return found


def _is_empty(schema: Any, named: dict[str, Any]) -> bool:
    """Whether its values take no bytes."""
    if isinstance(schema, str):
        return _is_empty(named[schema], named) if schema in named else schema == "null"
    if isinstance(schema, dict) and "fields" in schema:
        return all(_is_empty(child, named) for child in _children(schema))
    return isinstance(schema, dict) and (schema["type"] == "null" or schema.get("size") == 0)
