from tests.loopback import keys, pauses, recording, server  # noqa: F401 (fixtures)
