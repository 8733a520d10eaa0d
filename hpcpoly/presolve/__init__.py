"""From the written problem to a simpler one with the same optimum."""
