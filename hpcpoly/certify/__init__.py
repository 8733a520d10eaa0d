"""Certificates: the search for them, and the proof of their bounds."""
