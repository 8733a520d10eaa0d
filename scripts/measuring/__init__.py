"""What the benchmark scripts share: runs in fresh processes, their records, and tables made from those."""
