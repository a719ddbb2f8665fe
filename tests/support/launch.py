"""The real command line, on a clock that is read from a file: launch.py CLOCK_FILE ARGS..."""

import datetime as dt
import sys
from pathlib import Path

from app.cli.main import main

if __name__ == "__main__":
    clock_file = Path(sys.argv.pop(1))
    main(lambda: dt.datetime.fromisoformat(clock_file.read_text()))
