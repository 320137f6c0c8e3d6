"""What `run` asks of a config, beyond what `audit` does."""

from monitor.config import Config
from monitor.config.kafka import Kafka
from monitor.errors import InputError


def check_runnable(config: Config) -> Kafka:
    """Return the kafka section, or say why `run` cannot use this config. No broker is contacted."""
    if config.kafka is None:
        raise InputError("`run` needs a kafka section in the config, with bootstrap_servers and topic")
    if not config.states:
        raise InputError("`run` needs the list `states` in the config; `feed-monitor init` finds them in a sample")
    for audit in config.audits:
        if audit.window is None:
            raise InputError(
                f"the audit {audit.name!r} has the window `all`, but a topic has no end; "
                "list it under `audits` with a length, as in `window: 1h`"
            )
    kafka = config.kafka
    for topic in (*kafka.source_topics, kafka.verdict_topic):
        if topic in kafka.own_topics:
            raise InputError(f"the topic {topic} is one that the group {kafka.group} keeps its own data in; rename it")
    return kafka
