"""Path searches."""
