"""Settings: one validated, immutable tree."""

from monitor.config.audit import Audit
from monitor.config.root import Config

__all__ = ["Audit", "Config"]
