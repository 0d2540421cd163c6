"""Live monitoring: judge each transient as it arrives, then send the scan to a server.

    mrsistream serve --store scans --http 8000
    python live_monitoring.py tcp://127.0.0.1:5770

The server's page is at http://127.0.0.1:8000. Without an address, only the first half runs.
"""

import sys

from mrsistream import Averager, Sender, process_scan, simulate

scan = simulate("press", "head", {"transients": 32}, ["drift", "spike:at=7"])

# In a program of your own, the transients would come from the scanner.
averager = Averager(scan.header)
for transient in scan.transients:
    verdict = averager.add(transient)  # None for noise and water references
    if verdict and not verdict.accepted:
        print(f"transient {verdict.index}: {verdict.reason}")
print(averager.finish())

# The finished scan gives the same numbers, and a report.
processed = process_scan(scan)
print(processed)
processed.write_report("scan.html")

for address in sys.argv[1:]:
    with Sender(address) as sender:
        sender.start(scan.header)
        for transient in scan.transients:
            sender.send(transient)
        print("stored as", sender.end())
