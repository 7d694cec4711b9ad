"""The exceptions. Each has the message that the command line would give."""

from typing import Any


class Error(Exception):
    """Any error of leadlag's."""


class UsageError(Error, ValueError):
    """The options or the query cannot be used."""


class InputError(Error, ValueError):
    """The trades cannot be read or fitted."""


class StorageError(Error, OSError):
    """A file system or an object store failed."""


class RunError(Error):
    """A file or a fit of a run failed. The rest was written, and `outcome` says what."""

    def __init__(self, outcome: dict[str, Any]) -> None:
        super().__init__(outcome)
        self.outcome = outcome

    def __str__(self) -> str:
        return "; ".join(self.outcome["errors"])


class DataWarning(UserWarning):
    """Something that a run would log, such as a rule that drops most of the trades."""
