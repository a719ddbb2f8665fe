"""Runs a command with PostgreSQL at hand: the one that is running, or else a cluster of its own."""

import os
import subprocess
import sys

from tests.support.postgres import Cluster, is_reachable

if __name__ == "__main__":
    if is_reachable():
        sys.exit(subprocess.call(sys.argv[1:]))
    cluster = Cluster()
    try:
        cluster.start()
        sys.exit(subprocess.call(sys.argv[1:], env=os.environ | {"TEST_POSTGRES_URL": cluster.url}))
    finally:
        cluster.remove()
