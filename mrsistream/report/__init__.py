"""Internal. Figures, and reports in HTML and PDF. Start at `page` and `style`, which all share."""
