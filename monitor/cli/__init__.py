"""The command line. A command's module is imported only when it is used, and none imports Numba at the top."""

import atexit
import gc
import importlib
import os
import sys
import traceback
from typing import Any

import click

from monitor.errors import InputError

COMMANDS = ("run", "audit", "demo", "init", "validate", "plan", "baseline", "report", "simulate")
UNUSABLE = 2


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return importlib.import_module(f"monitor.cli.{cmd_name}").command if cmd_name in COMMANDS else None

    def invoke(self, ctx: click.Context) -> Any:
        """Exit status 1 means a violation, so no failure may end with it."""
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit):
            raise
        except (KeyboardInterrupt, click.Abort):
            ctx.exit(130)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(141)
        except (InputError, OSError) as error:
            click.echo(f"error: {error}", err=True)
        except Exception:
            traceback.print_exc()
        ctx.exit(UNUSABLE)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="feed-monitor")
def main() -> None:
    """Audit a recommender's filtered feed against a reference feed."""
    # Importing Numba makes a great many lasting objects. Collecting among them would be a third of a short command.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
