"""The waterfall page."""
