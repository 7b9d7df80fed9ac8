"""The loss breakdown of a site's arrays, and the studies of fluctuation and degradation."""
