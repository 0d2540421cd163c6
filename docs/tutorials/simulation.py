"""Simulation: see what a poor shim does to a spectrum, and to its fit.

python simulation.py
"""

from matplotlib.figure import Figure

from mrsistream import fit_scan, make_basis, process_scan, simulate

timing = {"te_ms": 35}
basis = make_basis("semi-laser", set=timing)
basis.figure().savefig("basis.png")

figure = Figure()
axes = figure.subplots()
for name, artefacts in (("good shim", []), ("poor shim", ["bad-shim"])):
    scan = simulate("semi-laser", "head", timing, artefacts)
    processed = process_scan(scan)
    axes.plot(processed.ppm, processed.spectrum.real, label=name)
    print(name, processed, fit_scan(scan, basis=basis))
axes.set(xlim=(4.2, 0.5), xlabel="ppm")
axes.legend()
figure.savefig("shims.png")
