"""The work on a partition of the repartition topic: merge the sources' parcels, and count."""

from typing import Any

import structlog
from kafka import TopicPartition

from monitor.batch import Status
from monitor.errors import InputError
from monitor.pipeline.lane import Lane
from monitor.pipeline.routes import BY_USER
from monitor.sources.kafka.records import Records
from monitor.times import END_OF_TIME
from monitor.worker.kit import Kit
from monitor.worker.layout import Layout, name_of, rekeyed_routes
from monitor.worker.merger import Merger
from monitor.worker.parcels import Parcel
from monitor.worker.stage import Output, Shares, Stage, Work

log = structlog.get_logger()


class RekeyedStage(Stage):
    """Its clock is that of the slowest source. A lost or damaged parcel shows as a gap when the next one comes."""

    def __init__(self, kit: Kit, layout: Layout, partition: TopicPartition, shares: Shares) -> None:
        routes = [route for route in kit.routes if route.name in rekeyed_routes(kit.config)]
        lanes = {route.name: Lane(kit.config, route, partition.partition, shares.window) for route in routes}
        super().__init__(kit.config, lanes, shares)
        self._lineage = layout.lineage
        sources = [name_of(source) for source in layout.sources]
        self._mergers = {route: Merger(sources, sort_ties=kit.kafka.repartition) for route in lanes}

    @property
    def nbytes(self) -> int:
        return super().nbytes + sum(merger.nbytes for merger in self._mergers.values())

    def add(self, records: Records, latest_clock: int = END_OF_TIME) -> Work:
        for start, end, offset in zip(records.starts, records.ends, records.offsets.tolist(), strict=True):
            try:
                parcel = Parcel.decode(records.data[start:end].tobytes())
            except InputError as error:
                place = {"topic": records.topic, "partition": records.partition, "offset": offset}
                log.warning("skipped a record that is no parcel", **place, cause=str(error))
                continue
            if parcel.lineage == self._lineage:
                self._mergers[parcel.route].add(parcel, offset)
        for route in self._mergers:
            yield from self._release(route)

    def snapshot(self) -> dict[str, Any]:
        return {**super().snapshot(), "mergers": {route: merger.snapshot() for route, merger in self._mergers.items()}}

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        for route, merger in self._mergers.items():
            merger.restore(snapshot["mergers"][route])

    def _release(self, route: str) -> Work:
        lane = self._lanes[route]
        for stretch in self._mergers[route].release(self._shares.merger // len(self._mergers)):
            unsettled = stretch.rows.status == Status.OK  # the source has already told the metrics of the others
            yield from self._count(lane, stretch.rows, stretch.clocks)
            yield Output(lane.advance(stretch.clock), settled=stretch.rows[unsettled] if route == BY_USER else None)
            if stretch.gap_until is not None:
                lane.mark_gap()
                lane.end_gap(stretch.gap_until)
                yield Output(gap=True)
