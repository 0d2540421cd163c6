import subprocess
import time
from contextlib import contextmanager


@contextmanager
def serving(installation, words, folder):
    """Run `mrsistream serve`, and give what it printed on starting. It must still be running at the end."""
    log = folder / "serve.log"
    with (
        log.open("w") as file,
        installation.start(words, folder, stdout=file, stderr=subprocess.STDOUT) as server,
    ):
        try:
            deadline = time.monotonic() + 120
            while "listening on" not in log.read_text():
                assert server.poll() is None and time.monotonic() < deadline, log.read_text()
                time.sleep(0.1)
            yield log.read_text()
            assert server.poll() is None, log.read_text()
        finally:
            server.terminate()
    assert "Traceback" not in log.read_text(), log.read_text()
