"""Errors that a user can mend. The command line prints them without a traceback."""


class SunplanError(Exception):
    """Says where, what, and how to mend it."""


class FleetError(SunplanError):
    """A mistake in the fleet file."""


class InputError(SunplanError):
    """A file, problem or argument that cannot be used as given."""


class WorkspaceError(SunplanError):
    """The workspace or its warehouse cannot be used."""


class WarehouseBusyError(WorkspaceError):
    """Another process holds the warehouse."""


def reason_for(error: Exception) -> str:
    """The error in words. One that nobody foresaw is named by its type too."""
    return str(error) if isinstance(error, SunplanError | OSError) else f"{type(error).__name__}: {error}"
