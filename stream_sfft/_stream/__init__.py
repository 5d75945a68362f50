"""From a source's samples, through windows and the worker, to the sinks."""
