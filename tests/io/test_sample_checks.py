import numpy as np

from benchmarks.known_lines import line, noise
from mrsistream import Scan, ScanHeader, Transient
from mrsistream.io.sample_checks import examined


def test_a_mirror_image_too_weak_for_one_coil_shows_in_coils_of_any_phase():
    header = ScanHeader(f0_mhz=127.7, dwell_s=1 / 2000, points=1024, coils=64)
    fid = sum(line(header, ppm, area, 5) for ppm, area in ((2.008, 1), (3.027, 0.8), (3.2, 0.6))).conj()
    rng = np.random.default_rng(0)
    coils = [fid * np.exp(2j * np.pi * k / 64) + noise(header, 40, rng) for k in range(64)]

    def looks_mirrored(samples):
        scan = Scan(header.model_copy(update={"coils": len(samples)}), [Transient(np.array(samples))])
        return any("mirrored" in warning for warning in examined(scan).warnings)

    assert not looks_mirrored(coils[:1])
    assert looks_mirrored(coils)
