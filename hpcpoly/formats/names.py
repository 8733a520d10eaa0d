"""The names of the text formats and their file extensions. Imports nothing, so that `--help` stays quick."""

FORMATS = ("pop", "sdpa", "gams", "poema", "nl", "lp", "pip", "mps", "qplib", "matpower", "boxqp", "maxcut", "dimacs")

EXTENSIONS = {
    ".pop": "pop",
    ".dat-s": "sdpa",
    ".sdpa": "sdpa",
    ".gms": "gams",
    ".json": "poema",
    ".nl": "nl",
    ".lp": "lp",
    ".pip": "pip",
    ".mps": "mps",
    ".qps": "mps",
    ".qplib": "qplib",
    ".m": "matpower",
    ".in": "boxqp",
    ".mc": "maxcut",
    ".rudy": "maxcut",
    ".clq": "dimacs",
    ".col": "dimacs",
}
