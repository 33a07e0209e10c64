"""Run a script in loopit.study.running.warm_start's server: ``warm.py SCRIPT ARGUMENT...``."""

import json
import os
import socket
import sys

with socket.socket(socket.AF_UNIX) as server:
    try:
        server.connect(os.environ["LOOPIT_WARM"])
        socket.send_fds(server, [b" "], [0, 1, 2])
        server.sendall(json.dumps(sys.argv[1:]).encode() + b"\n")
        status = server.recv(1)
    except ConnectionError:  # the server has gone, and never began the job
        os.execv(sys.executable, [sys.executable, "-P", *sys.argv[1:]])
    except KeyboardInterrupt:
        sys.exit(130)
sys.exit(status[0] if status else "Error: the job was killed")
