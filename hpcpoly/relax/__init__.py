"""From a presolved problem to a block SDP, and back."""
