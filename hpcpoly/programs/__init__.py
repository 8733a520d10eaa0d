"""SOS programs, as goals with several unknowns. docs/internals/sos-programs.md has the method."""
