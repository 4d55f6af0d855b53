"""The `sunplan` command: parse, call, print."""
