def said(holder):
    """Its findings as sentences."""
    return tuple(map(str, holder.findings))


def codes(holder):
    return {finding.code for finding in holder.findings}
