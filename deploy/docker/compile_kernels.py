"""Takes a few events down every path, so that each kernel is compiled and cached while the image is built."""

import tempfile
from pathlib import Path

from kafka.record.memory_records import MemoryRecordsBuilder

from monitor import audit_file
from monitor.config import Config
from monitor.decode.decoder import Decoder
from monitor.pipeline.lane import Lane
from monitor.pipeline.local import LocalPipeline
from monitor.pipeline.routes import routes
from monitor.sources.kafka.unpack import unpack
from monitor.sources.simulator import LAYOUTS, Platform, Simulator

_GZIP = 1


def from_kafka(simulator: Simulator, config: Config, compression: int = 0) -> None:
    builder = MemoryRecordsBuilder(magic=2, compression_type=compression, batch_size=2**26)
    for key, value, time in simulator.records():
        builder.append(time, key, value)
    builder.close()
    records, _ = unpack("events", 0, bytes(builder.buffer()), 0)
    batch = Decoder(config).decode(records.data, records.starts, records.ends, records.offsets, records.times)
    list(LocalPipeline(config).run([batch]))


def from_files(simulator: Simulator) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name in ("events.csv", "events.jsonl"):
            simulator.write(Path(folder, name))
            audit_file(Path(folder, name))


def rarer_paths(simulator: Simulator) -> None:
    """Escapes in JSON, a gap in the input, and a window that outgrows its memory."""
    config = simulator.config()
    Decoder(config).decode_values([rb'{"user": "\u00e9", "feed": "filtered", "ts": 1766300000, "state": "news"}'])
    lane = Lane(config, routes(config)[0], partition=0, window_bytes=2**16)
    lane.add(next(simulator.batches()))
    lane.mark_gap()


def main() -> None:
    for layout in LAYOUTS:
        simulator = Simulator(Platform(users=40, impressions=64, states=2, layout=layout, push="shared"))
        for distance in ("worst_row", "exposure"):
            from_kafka(simulator, simulator.config(m_bar=4, distance=distance))
    simulator = Simulator(Platform(users=40, impressions=64, states=2, push="shared"))
    from_kafka(simulator, simulator.config(kind="worst_user"), _GZIP)
    with_ids = {"states": simulator.states, "audits": [{}], "events": {"fields": {"id": "ts", "item": "state"}}}
    from_kafka(simulator, Config.model_validate(with_ids))
    from_files(simulator)
    rarer_paths(Simulator(Platform(users=2000, impressions=16)))


if __name__ == "__main__":
    main()
