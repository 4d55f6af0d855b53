"""A Prefect server that ends when its standard input closes, so that not even a killed command leaves it behind."""

import gc
import os
import signal
import sys
import threading


def _end_with_parent() -> None:
    sys.stdin.buffer.read()
    os._exit(0)  # SQLite's journal makes this safe, and an orderly stop takes seconds


def main(port: int) -> None:
    """Serve Prefect's API on loopback at `port`, without its UI."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C the command still has a state to report
    threading.Thread(target=_end_with_parent, daemon=True).start()
    os.environ |= {"PREFECT_SERVER_UI_ENABLED": "false", "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false"}
    gc.set_threshold(100_000)  # start-up makes many objects and little garbage

    import uvicorn
    from prefect.server.api.server import create_app

    server = uvicorn.Server(
        uvicorn.Config(create_app(ephemeral=True, final=True), "127.0.0.1", port, log_level="error")
    )
    # Off the main thread, uvicorn leaves signals alone.
    serving = threading.Thread(target=server.run)
    serving.start()
    serving.join()


if __name__ == "__main__":
    main(int(sys.argv[1]))
