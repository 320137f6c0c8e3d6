"""How to reach a secured cluster."""

from monitor.config.base import Section


class Security(Section):
    pass
