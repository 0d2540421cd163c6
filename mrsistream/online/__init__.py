"""The averager: combine, align, judge, accumulate."""
