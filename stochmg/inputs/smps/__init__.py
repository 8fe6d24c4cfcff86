"""Two-stage problems in SMPS: a core, a time and a stoch file."""
