"""The figures that Nie and Wang print in sections 4 and 5 of their paper. Those from a table are medians."""

from dataclasses import dataclass
from math import comb


@dataclass(frozen=True)
class Row:
    group: str
    example: str
    n: int
    degree: int
    seconds: float
    errsol: float | None  # for sensors, the RMSD
    errsdp: float | None
    bound: float | None = None
    # For a fixed example: the best value known, which is not the paper's, and how near to it we must come.
    best: float | None = None
    within: float = 0.0

    @property
    def title(self) -> str:
        return f"{self.example} n={self.n} degree={self.degree}"

    @property
    def side(self) -> int:
        """N in the paper's relaxation."""
        variables = 2 * self.n if self.example == "4.3" else self.n - (self.example in ("4.4", "4.5", "4.6", "4.7"))
        return comb(variables + self.degree // 2, variables)


def _table(group: str, example: str, text: str) -> list[Row]:
    """Each entry is n, the degree, the time, errsol and errsdp."""
    rows = []
    for n, degree, clock, errsol, errsdp in map(str.split, text.split(";")):
        seconds = sum(int(part) * unit for part, unit in zip(clock.split(":"), (3600, 60, 1), strict=True))
        rows.append(
            Row(group, example, int(n), int(degree), seconds, None if errsol == "-" else float(errsol), float(errsdp))
        )
    return rows


FIXED = "Fixed examples"
# fmt: off
ROWS = [
    Row(FIXED, "4.1", 16, 6, 34 * 60, 2e-6, 6e-7, 7.5586, 7.5586319, 1e-6),
    Row(FIXED, "4.4", 50, 4, 38 * 60, 2e-7, 8e-8, -140.4051, -140.4050778, 1e-6),
    Row(FIXED, "4.5", 20, 6, 2.5 * 3600, 1.3e-5, 1e-5, 1.1451e-4, 3.445712e-5, 5e-8),
    Row(FIXED, "4.6", 20, 6, 1.8 * 3600, 7.4e-7, 1.7e-6, -0.3827, -0.382740, 2e-6),
    Row(FIXED, "4.8", 20, 6, 34 * 60, None, None, -20, -20, 1e-6),
    Row(FIXED, "4.9", 20, 6, 3.2 * 3600, 1e-7, 1e-7, -38.8840, -38.8839727, 1e-6),
    Row(FIXED, "4.10", 50, 4, 2.8 * 3600, 18 / 1232, 1e-6, -1250, -1250, 1e-5),
    # The times of these two are the sums over the rescalings in Tables 9 and 10.
    Row(FIXED, "5.1", 20, 4, 263, None, 2.4e-6, -2.2266e7, -22266564.609375, 0.05),
    Row(FIXED, "5.2", 30, 4, 10464, None, 8.3e-5, 0.0648, 0, 1e-6),
    *_table("Table 2: random quartics", "4.2", """
        20 4 0:00:04 1.0e-5 7.3e-7;  30 4 0:00:21 5.6e-5 6.8e-7;  40 4 0:01:10 1.2e-4 4.7e-7;
        50 4 0:03:17 3.2e-5 6.4e-7;  60 4 0:08:49 1.8e-4 9.1e-7;  70 4 0:19:34 2.8e-4 5.7e-7;
        80 4 0:38:48 2.7e-4 7.0e-7;  90 4 1:46:57 2.7e-4 5.2e-7;  100 4 2:55:34 2.6e-4 7.9e-7"""),
    *_table("Table 3: degree 6", "4.2", """
        10 6 0:00:17 5.2e-6 4.2e-7;  15 6 0:01:51 3.6e-5 7.4e-7;  20 6 2:57:57 2.5e-4 4.9e-7;
        25 6 5:25:06 8.0e-3 8.6e-6"""),
    *_table("Table 4: degree 8", "4.2", """
        8 8 0:00:42 2.6e-5 5.8e-7;  10 8 0:06:42 8.4e-5 5.9e-7;  12 8 0:37:43 4.4e-5 7.2e-7;
        15 8 9:08:29 8.1e-4 1.1e-6"""),
    *_table("Table 5: degree 10", "4.2", """
        6 10 0:00:18 1.4e-5 5.2e-7;  8 10 0:05:33 5.2e-5 3.9e-7;  9 10 0:18:31 7.3e-4 2.5e-6;
        10 10 3:58:15 2.4e-3 1.2e-6"""),
    *_table("Table 6: sensor networks", "4.3", """
        15 4 0:00:52 2.4e-5 4.2e-7;  20 4 0:03:19 5.5e-5 4.4e-7;  25 4 0:35:02 8.7e-5 6.3e-7;
        30 4 2:44:05 2.3e-4 1.8e-6;  35 4 19:13:58 1.6e-3 5.1e-5;  40 4 50:54:34 1.6e-3 3.2e-3"""),
    *_table("Table 7: stability numbers", "4.7", """
        20 4 0:00:11 - 6.7e-7;  30 4 0:01:21 - 5.2e-7;  40 4 0:05:19 - 7.4e-7;  50 4 0:19:10 - 5.9e-7;
        60 4 1:05:32 - 5.6e-7;  70 4 4:20:13 - 6.2e-7;  80 4 9:43:40 - 4.4e-7;  90 4 17:44:02 - 3.7e-7"""),
    *_table("Table 8: on the unit ball", "4.11", """
        30 4 0:00:52 1.3e-6 8.1e-7;  40 4 0:06:38 1.8e-6 1.0e-6;  50 4 0:22:18 5.6e-6 2.8e-6;
        60 4 1:20:15 3.5e-6 1.7e-6;  20 6 0:49:17 2.7e-6 1.3e-6;  12 8 0:44:06 2.8e-6 1.3e-6;
        9 10 0:36:05 3.3e-6 1.6e-6;  80 4 15:12:40 5.5e-6 2.6e-6;  25 6 11:00:48 6.6e-3 5.8e-3"""),
]
# fmt: on
