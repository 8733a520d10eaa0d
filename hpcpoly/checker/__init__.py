"""An independent check of a certificate or a whole result. It trusts no input and imports nothing else of hpcpoly.

docs/internals/certificates.md gives the argument.
"""

from hpcpoly.checker.certificate import Verdict, check, written_bound
from hpcpoly.checker.limits import TooLargeForExact
from hpcpoly.checker.program.report import check_program
from hpcpoly.checker.report import check_result

__all__ = ["TooLargeForExact", "Verdict", "check", "check_program", "check_result", "written_bound"]
