"""The virtual scanner's speed, beside the real time that the scan would take."""

import os
import tempfile
import time

from mrsistream.scanner.virtual import VirtualScanner

TR_S = 2.0
MOVING = "motion:start=0,ramp=64"

if __name__ == "__main__":
    for phantom in ("braino", "head"):
        with tempfile.TemporaryDirectory() as os.environ["MRSISTREAM_CACHE"]:
            start = time.process_time()
            scanner = VirtualScanner("semi-laser", phantom, {"coils": 32, "transients": 64})
            scanner.acquire().scan()
            print(f"{phantom}, semi-LASER, 64 x 32 coils, cold cache: {time.process_time() - start:.1f} s")
            for name, artefacts in (("at rest", ()), ("moving at every shot", (MOVING,))):
                start = time.process_time()
                scanner.acquire(artefacts, seed=1).scan()
                each_s = (time.process_time() - start) / 64
                print(f"  {name}: {each_s * 1e3:.1f} ms each, {TR_S / each_s:.0f} x real time")
