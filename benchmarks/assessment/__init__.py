"""Does the assessment show harmful faults, under their right code, and leave sound scans alone?"""
