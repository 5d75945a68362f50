"""The built-in sinks. They are reached through the `stream_sfft.sinks` entry points."""
