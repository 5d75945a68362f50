"""Certificates: evidence for a sparse result, and a checker that does not use the decoder."""
