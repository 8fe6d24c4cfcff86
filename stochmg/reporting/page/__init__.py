"""The report of a run: what it says, as blocks, and those blocks as one HTML page."""
