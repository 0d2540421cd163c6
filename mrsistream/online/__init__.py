"""Internal. The averager: combine, align, judge, accumulate."""
