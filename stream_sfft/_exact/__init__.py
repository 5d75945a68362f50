"""The exact transform for spectra with at most k non-zero bins."""
