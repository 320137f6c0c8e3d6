"""The cluster, the topics and the consumer group."""

from monitor.config.base import Duration, Section
from monitor.times import SECOND


class Kafka(Section):
    bootstrap_servers: str
    topic: str
    group: str = "feed-monitor"
    verdict_topic: str = "feed-monitor.verdicts"
    idle_timeout: Duration = 30 * SECOND
