"""Branch and cut beside SCIP, file by file, as whole processes. Writes docs/benchmarks/branching.md.

FOLDER has one subfolder for each set, with an expected.csv. The exit code is 1 if an answer of hpcpoly's is wrong.
"""

import sys

from measuring.contest_report import write_page
from measuring.contest_runs import Series, main
from measuring.runs import parser_for

SETS = ("minlplib", "minlplib_transcribed", "biqmac", "biqmac_hard", "boxqp", "boxqp_large", "sherali", "dimacs", "pip")

if __name__ == "__main__":
    sys.exit(main(parser_for(__doc__, "branching", "branching.md"), Series(SETS, write_page)))
