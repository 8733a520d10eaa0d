"""Time hpcpoly, beside SCS and Clarabel on the same relaxations, and write docs/benchmarks/relaxations.md."""

from measuring.runs import Ledger, parser_for
from measuring.suites import suites
from measuring.tables import provenance, publish


def main() -> None:
    names = list(suites(False, None))
    parser = parser_for(__doc__, "benchmark", "relaxations.md")
    parser.add_argument("suites", nargs="+", choices=[*names, "all"], metavar="SUITE", help=f"{', '.join(names)}, all")
    parser.add_argument("--size", type=int, metavar="N", help="the number of variables in `largest`")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to try the script; give --page too")
    arguments = parser.parse_args()
    every = suites(arguments.quick, arguments.size)
    chosen = {name: every[name] for name in (names if "all" in arguments.suites else arguments.suites)}
    ledger = Ledger(arguments)
    try:
        ledger.measure(run for suite in chosen.values() for run in suite.runs())
    finally:
        records = ledger.records
        for name, suite in chosen.items():
            size = f" --size {arguments.size}" if arguments.size and name == "largest" else ""
            command = f"benchmark.py {name}{size}{' --quick' * arguments.quick}"
            source = provenance(command, (records.get(run.key) for run in suite.runs()))
            publish(arguments.page, name, *suite.tables(suite.cases, records), source)


if __name__ == "__main__":
    main()
