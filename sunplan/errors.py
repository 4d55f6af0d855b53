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
