"""The one exception that is shown to users as a message."""


class InputError(Exception):
    """A config, file or cluster that cannot be used. The message names the cause and the place."""
