"""Algebraic models, and .nl, MPS and QPLIB files, beside SCIP. Writes docs/benchmarks/models.md.

FOLDER has one subfolder for each set, with an expected.csv. The exit code is 1 if an answer of hpcpoly's is wrong.
"""

import sys

from measuring.contest_runs import Series, main
from measuring.models_report import write_page
from measuring.runs import parser_for

MODELS = Series(
    sets=("minlplib_algebraic", "nl_mps", "qplib", "globallib", "lp"),
    write_page=write_page,
    runs=("ours", "verify", "default", "scip"),
    native=(".nl", ".mps", ".lp"),
    files=("globallib/st_e11.gms", "globallib/alkylation.gms", "lp/meanvarxsc.lp"),
)

if __name__ == "__main__":
    sys.exit(main(parser_for(__doc__, "models", "models.md"), MODELS))
