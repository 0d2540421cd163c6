"""Phantom QA: from a folder of scans to a verdict and a PDF.

    python phantom_qa.py FOLDER

Without a folder, the virtual scanner scans a phantom.
"""

import sys

from mrsistream import run_qa, simulate

scans = sys.argv[1:] or simulate("press", "braino")
run = run_qa("daily", scans, history="qa-history")
print(run.verdict)
run.write_report("daily.pdf")

# The same keys as `mrsistream qa run --json`.
for check in run.summary()["checks"]:
    if check["value"] is not None:
        print(f"{check['label']}: {check['value']:.3g} {check['unit']}, {check['status']}")
for finding in run.findings:
    print(finding.state, finding.code, finding.message)
run.figure().savefig("daily.png")
