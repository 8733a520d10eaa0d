"""The check of an SOS program's answer. docs/internals/sos-programs.md gives the argument."""
