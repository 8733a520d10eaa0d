"""Files: one reader or writer a module."""
