"""Internal. Scans in transit: the intake, its journal, and a folder for each way in.

Start at `service`, then `intake`.
"""

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5770"
