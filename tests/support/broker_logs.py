"""Random partition logs, and how the stock client and the fast path each read them."""

from types import SimpleNamespace

from kafka import TopicPartition
from kafka.consumer.fetcher import Fetcher
from kafka.protocol.consumer import IsolationLevel
from kafka.record import MemoryRecords

from monitor.sources.kafka.records import Records
from monitor.sources.kafka.unpack import unpack
from tests.support import broker_wire as wire


def random_log(random):
    """Batches from producers whose transactions interleave, with the holes that compaction leaves.

    Returns the batches, the aborted transactions as (first offset, producer), and the offset after the last batch.
    """
    batches, aborted, begun, offset = [], [], {}, random.choice([0, 5, 2**40])
    for epoch in sorted(random.choices(range(3), k=random.randint(1, 12))):
        producer = random.choice([-1, 0, 7, 2**50])
        if producer in begun and random.random() < 0.5:
            first, commit = begun.pop(producer), random.random() < 0.5
            aborted += [] if commit else [(first, producer)]
            batches.append(wire.marker(offset, producer, commit=commit))
            offset += 1
            continue
        flags = random.choice([0, 0, wire.LOG_APPEND_TIME])
        if producer in begun or (producer >= 0 and random.random() < 0.8):
            flags |= wire.TRANSACTIONAL
            begun.setdefault(producer, offset)
        span = random.choice([1, 1, 2, 5, 80])
        kept = [delta for delta in range(span) if span == 1 or random.random() < 0.8]
        first_time = random.choice([-1, 0, 1_766_300_000_000, 2**62])
        header = {"base": offset, "last_delta": span - 1, "flags": flags, "producer": producer, "epoch": epoch}
        compression = random.choice([None, *wire.CODECS]) if kept else None
        records = [_random_record(random, delta) for delta in kept]
        batches.append(wire.batch(records, compression=compression, times=(first_time, first_time + 9), **header))
        offset += span + random.choice([0, 0, 0, 3])
    aborted += [(first, producer) for producer, first in begun.items() if random.random() < 0.5]
    random.shuffle(aborted)
    return batches, aborted, int.from_bytes(batches[-1][:8]) + int.from_bytes(batches[-1][23:27]) + 1


def _random_record(random, delta):
    def field():
        return random.choice([None, b"", random.randbytes(random.choice([1, 9, 63, 64, 200]))])

    headers = [(b"trace", field()) for _ in range(random.choice([0, 0, 0, 1, 3]))]
    return wire.record(delta, field(), field(), random.choice([0, 1, -70, 2**35]), headers)


def rows(records):
    """Offset, time and value of each record."""
    values = map(records.value, range(len(records)))
    return list(zip(records.offsets.tolist(), records.times.tolist(), values, strict=True))


def read_fast(buffer, offset, aborted=()):
    records, _ = unpack("events", 3, buffer, offset, aborted)
    return rows(records), records.next_offset


def read_stock(buffer, offset, aborted=()):
    transactions = [SimpleNamespace(first_offset=first, producer_id=producer) for first, producer in aborted]
    reader = Fetcher.PartitionRecords(
        offset,
        TopicPartition("events", 3),
        MemoryRecords(buffer),
        isolation_level=IsolationLevel.READ_COMMITTED,
        aborted_transactions=transactions,
    )
    records = reader.take()
    if reader:
        reader.take()  # raises what it met after the last good record
    return rows(Records.of("events", 3, records, 0)), reader.next_fetch_offset
