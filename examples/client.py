"""A Host Router client: adds one client to a queueing network, and follows it from server to server.

    warpline run queues --servers 4 --end 20 --listen 7878 --paused
    python3 examples/client.py 127.0.0.1:7878

It presents the token in WARPLINE_TOKEN, if that is set.
"""

import json
import os
import socket
import sys

CLIENT = 1_000_000


def follow(host: str, port: int) -> None:
    """Prints each departure of the injected client, until the run ends."""
    requests = [
        {"op": "subscribe", "token": os.environ.get("WARPLINE_TOKEN")},
        {"op": "inject", "lp": 0, "event": {"client": CLIENT}, "id": "arrival"},
        {"op": "resume"},
    ]
    with socket.create_connection((host, port)) as server, server.makefile(encoding="utf-8") as lines:
        server.sendall("".join(json.dumps(request) + "\n" for request in requests).encode())
        for line in lines:
            match json.loads(line):
                case {"type": "ok", "id": "arrival", "time": time}:
                    print(f"{time:.3f} joins server 0")
                case {"type": "output", "time": time, "value": {"client": client, "to": to}} if client == CLIENT:
                    print(f"{time:.3f} joins server {to}")
                case {"type": "error", "message": reason} | {"type": "end", "error": reason}:
                    sys.exit(f"error: {reason}")
                case {"type": "end", "stop": stop, "time": time}:
                    print(f"{time:.3f} the run ends: {stop}")
                    return
    sys.exit("error: the connection was closed before the run ended")


def main() -> None:
    """Reads the address from the command line."""
    host, _, port = sys.argv[-1].rpartition(":")
    if len(sys.argv) != 2 or not port.isdecimal() or int(port) > 65535:
        sys.exit("usage: client.py [HOST:]PORT")
    try:
        follow(host.strip("[]") or "127.0.0.1", int(port))
    except OSError as error:
        sys.exit(f"error: {sys.argv[1]}: {error}")


if __name__ == "__main__":
    main()
