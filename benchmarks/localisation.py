"""The virtual scanner's localisation beside published figures and a real series. Nothing is tuned to them."""

from mrsistream.phantom.phantom import load_phantom
from mrsistream.scanner.hardware import Hardware
from mrsistream.scanner.localisation.localiser import Localiser
from mrsistream.scanner.localisation.scene import Scene
from mrsistream.scanner.shot import Shot
from mrsistream.sequence.spec import load_sequence

# By integration of the GE P-files that come with TARQUIN, good to about 0.05: (efficiency, contamination).
GE_SERIES = {
    10: (0.12, 0), 14: (0.37, 0), 18: (0.72, 0), 22: (0.95, 0), 26: (1.0, 0.15),
    30: (1.01, 0.57), 34: (1.0, 0.77), 38: (1.0, 0.85), 40: (0.96, 0.89),
}  # fmt: skip
SHORT = ("points=256", "suppression=none", "field_t=1.5")


def interpret_test(sequence: str, voxel_mm: float) -> tuple[float, float]:
    """Selection efficiency and contamination, by creatine's and acetate's methyl groups, at 1.5 T."""
    spec = load_sequence(sequence, [*SHORT, f"voxel_mm={voxel_mm}"])
    amounts = Scene(spec, load_phantom("interpret"), Hardware(coils=1)).amounts(Shot())
    inner, outer = amounts["inner"]["Cr"], amounts["outer"]["Ace"]
    return inner / (100 * 2.0**3), outer / (inner + outer)


def surface_coil_signal(sequence: str, b1_scale: float) -> float:
    """Water from a 40 mm voxel centred 35 mm from a loop of 25 mm radius, which sends and receives."""
    solutes = ("mIns", "Glu", "Lac", "NAA", "Cr", "Cho")
    water = load_phantom("braino", [f"compartments.brain.solutes.{name}.mm=0" for name in solutes])
    coil = Hardware(
        coils=1, transmit="surface", surface_radius_mm=25, surface_position_mm=(0, -90, 0), b1_scale=b1_scale
    )
    spec = load_sequence(sequence, [*SHORT, "voxel_mm=40", "te_ms=40", "tr_ms=10000", "carrier_ppm=4.65"])
    return float(abs(Localiser(Scene(spec, water, coil, (0, -55, 0))).signal(Shot())[0, 0]))


if __name__ == "__main__":
    names = ("press", "steam", "semi-laser")
    print("| Voxel, mm | GE, measured | Published | " + " | ".join(names) + " |\n" + "|---" * 6 + "|")
    published = {20: "0.71-0.75 / 0-0.052", 25: "0.90-0.98 / -"}
    for size_mm in sorted({*GE_SERIES, *published}):
        real = "{:.2f} / {:.2f}".format(*GE_SERIES[size_mm]) if size_mm in GE_SERIES else ""
        ours = ("{:.2f} / {:.3f}".format(*interpret_test(name, size_mm)) for name in names)
        print(f"| {size_mm} | {real} | {published.get(size_mm, '')} | " + " | ".join(ours) + " |")
    print("\n| B1 at the voxel's centre | LASER / PRESS | LASER / STEAM |\n|---|---|---|")
    for b1_scale in (1.0, 1.5, 2.0):
        laser, press, steam = (surface_coil_signal(name, b1_scale) for name in ("laser", "press", "steam"))
        print(f"| {b1_scale} | {laser / press:.1f} | {laser / steam:.1f} |")
