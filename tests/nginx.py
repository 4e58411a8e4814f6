"""A real nginx on loopback, with its default settings."""

import shutil
import socket
from contextlib import contextmanager

from helpers import require
from processes import started, wait_until

ROUTES = {
    "stripped": "proxy_pass {server}/;",
    "passed on": "proxy_pass {server};",
    # As jupyter-server-proxy does it: the browser's Host, and redirects left as they are.
    "own host": "proxy_pass {server}/; proxy_set_header Host $http_host; proxy_redirect off;",
    # As Debian's proxy_params does it.
    "host without port": "proxy_pass {server}/; proxy_set_header Host $host;",
}


@contextmanager
def proxy(folder, port, prefix, server, route="stripped"):
    require("nginx")
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    (folder / "nginx.conf").write_text(f"""
        daemon off; master_process off; pid nginx.pid; error_log stderr; events {{}}
        http {{
            access_log off; {" ".join(f"{kind}_temp_path {kind};" for kind in kinds)}
            server {{
                listen 127.0.0.1:{port};
                location {prefix} {{ {ROUTES[route].format(server=server)} }}
            }}
        }}""")

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    program = shutil.which("nginx") or "/usr/sbin/nginx"
    with started(program, "-p", folder, "-c", "nginx.conf", cwd=folder) as process:
        wait_until(listens, process)
        yield
