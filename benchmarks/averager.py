"""The cost of combining, aligning and judging one transient, beside suspect's coil weights plus RATS."""

import time

import numpy as np
import suspect

from benchmarks.synthetic import Recipe, synthesise
from mrsistream.averaging.averager import Averager
from mrsistream.model.scan import Scan


def costs_ms(scan: Scan, transients: int) -> np.ndarray:
    """The CPU time of each `add`, going round the scan as often as it takes."""
    averager, clock = Averager(scan.header), [time.process_time()]
    for index in range(transients):
        averager.add(scan.transients[index % len(scan.transients)])
        clock.append(time.process_time())
    return np.diff(clock) * 1e3


def peer_cost_ms(scan: Scan) -> float:
    header = scan.header
    data = [
        suspect.MRSData(one.samples.conj().astype(complex), header.dwell_s, header.f0_mhz)
        for one in scan.transients
    ]

    def combine(coils: suspect.MRSData) -> suspect.MRSData:
        weights = suspect.processing.channel_combination.svd_weighting(coils)
        return suspect.processing.channel_combination.combine_channels(coils, weights)

    target, start = combine(data[0]), time.process_time()
    for coils in data:
        suspect.processing.frequency_correction.rats(combine(coils), target)
    return (time.process_time() - start) / len(data) * 1e3


if __name__ == "__main__":
    scan = synthesise(Recipe(coils=32, water=10), seed=0).scan
    peer = min(peer_cost_ms(scan) for _ in range(3))
    short = np.min([costs_ms(scan, 64) for _ in range(5)], axis=0)
    long = costs_ms(scan, 4050)
    print("32 coils x 2048 points; CPU time per transient\n")
    print(f"suspect, coil weights plus RATS       {peer:6.2f} ms")
    for name, cost in (
        ("median in a scan of 64", np.median(short)),
        ("mean, with every revision", short.mean()),
        ("mean in a scan of 4,050", long.mean()),
    ):
        print(f"mrsistream, {name:<25} {cost:6.2f} ms  {peer / cost:5.1f} times faster")
    early, late = long[50:150].mean(), long[3950:4050].mean()
    print(f"transients 50-150 {early:.2f} ms, 3,950-4,050 {late:.2f} ms: a ratio of {late / early:.2f}")
    print(f"99th percentile {np.percentile(long, 99):.1f} ms, slowest {long.max():.0f} ms")
