"""`serve`, run by the `forked` fixture with ARGUMENTS, LOG and MOST_FILE_BYTES among its globals."""

import os
import resource
import sys

from mrsistream.cli.main import main

arguments, log, most_file_bytes = (globals()[name] for name in ("ARGUMENTS", "LOG", "MOST_FILE_BYTES"))
for stream in (sys.stdout, sys.stderr):
    os.dup2(log.fileno(), stream.fileno())
sys.stdout = os.fdopen(sys.stdout.fileno(), "w", closefd=False)  # the old one may think that it can seek
if most_file_bytes:
    resource.setrlimit(resource.RLIMIT_FSIZE, (most_file_bytes, resource.RLIM_INFINITY))
sys.argv[1:] = ["serve", *map(str, arguments)]
main()
