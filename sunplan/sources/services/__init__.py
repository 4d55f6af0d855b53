"""Live sources. Each is a module with a `SOURCE`, registered in `schemas.operations.SOURCES`."""
