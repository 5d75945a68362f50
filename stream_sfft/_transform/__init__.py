"""The streaming transform. It knows nothing of streams, sockets or files."""
