"""The built-in sources. They are reached through the `stream_sfft.sources` entry points."""
