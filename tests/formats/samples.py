"""One small file in each format, and how each format starts a comment."""

SAMPLES = {
    "pop": """minimize (x - 1)^2 + 100*(y - x^2)^2
  - 3/7*x*m[1,2] + 2b
subject to
  x^2 + y^2 <= 4
  -1 <= x <= 1.5
  x*y == 0.25
binary b
bounds
  -2 <= y <= 2.5e0
""",
    "sdpa": """2 =mdim
2 =nblocks
{2, -2}
10.0 -2.5e0
0 1 1 1 1.5
0 2 2 2 4
1 1 1 2 -3
2 2 1 1 5
""",
    "gams": """$offlisting
Variables x, y, b, k, objvar;
Positive Variables y;
Binary Variables b;
Integer Variables k;
Equations cost, cap;
cost.. sqr(x - 1) + POWER(y,
   3)/3 - 2*x*b + k**2 - objvar =E= -1;
cap.. x + y =L= 4;
x.lo = -2; k.up = 7; y.l = 1;
Model m / all /;
m.limrow = 0;
$if not set MINLP $set MINLP MINLP
Solve m using %MINLP% maximizing objvar;
""",
    "poema": """{"type": "polynomial", "variables": ["x", "y"], "nvar": 2,
 "objective": {"set": "sup", "polynomial": {"coeftype": "Float64", "terms": [[1.5, [2, 1]], [-3, [4], [2]], [7]]}},
 "constraints": [
  {"set": "<=0", "polynomial": {"terms": [[1, [1], [1]], [-2]]}},
  {"polynomial": {"terms": [[1, [1, 1], [2, 1]]]}, "set": [-1, 5]},
  {"set": "=0", "polynomial": {"terms": [[2, [0, 1]]]}}]}
""",
    "nl": """g3 1 1 0 # problem sample
 3 2 1 1 0
 1 1
 0 0
 2 1 1
 0 0 0 1
 1 0 0 1 0
 3 2
 0 0
 0 0 0 0 0
C0
o2
v0
o0
v1
n-1.5e0
C1
n0
O0 1
o5
v0
n2
x1
0 0.5
r
0 -1 4
2 1
b
3
0 -2 7
0 0 1
k2
1
2
J0 2
0 0
1 0
J1 1
2 2.5
G0 2
0 0
2 -3
""",
    "lp": """Maximize
 obj: 2 x(1) - y + [ 3 x(1) ^ 2 - 4 x(1) * y ] / 2 + 5
Subject To
 c1: x(1) + k - [ y^2 + 2 y b ] <= - 1.5
 c2: -2 <= y + b <= 8
 k + y = 3
Bounds
 -inf <= y <= 4
 x(1) free
 k <= 1e30
Binaries
 b
Generals
 k
End
""",
    "pip": """Minimize
 obj: z
Subject to
 c@0: -1 z +2 x#1 x#2^3 y - 4 <= 0
Bounds
 z free
Binary
 x#1 x#2
End
""",
    "mps": """NAME sample
OBJSENSE
    MAX
ROWS
 N  cost
 L  cap
 E  link
 G  ball
COLUMNS
    x  cost  2  cap  1
    y  cost  -1  link  1
    y  ball  0.5
    M  'MARKER'  'INTORG'
    k  cap  3  link  -1
    b  ball  1
    M  'MARKER'  'INTEND'
RHS
    rhs  cost  -5  cap  4
    rhs  ball  -1.5e0
RANGES
    rng  cap  2.5
BOUNDS
 FR bnd  x
 UP bnd  y  4
 LO bnd  k  -3
QUADOBJ
    x  x  3
    x  y  -2
QCMATRIX ball
    y  y  -1
    x  k  1.5
    k  x  1.5
ENDATA
""",
    "matpower": """function mpc = sample
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
  2 1 90 30 0 1.5e0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [1 0 0 300 -300 1 100 1 250 10];
mpc.gencost = [2 0 0 3 0.11 5 150];
mpc.bus_name = {'North'; 'South'};
mpc.branch = [1 2 0.01 0.085 0.176 250 0 0 0.98 2 1 -30 30];
""",
    "qplib": """QPLIB_sample
QGQ
maximize
3 # variables
2 # constraints
2 # quadratic terms in the objective
1 1 3.0
2 1 -4.0
0.5 # default linear coefficient
1
2 -1.0
5.0 # constant
1 # quadratic terms in the constraints
2 3 1 6.0
3 # linear terms in the constraints
1 1 1.0
2 2 -2.5e0
1 3 1.0
1.0E+20 # infinity
-1.0E+20 # left-hand sides
1
1 -2.0
4.0 # right-hand sides
0
0.0 # lower bounds
1
1 -1.0E+30
1.0 # upper bounds
1
3 7.0
1 # types
1
1 0
0.0 # starting point
0
0.0 # its multipliers of constraints
0
0.0 # and of bounds
0
1 # names of variables
3 k
0
""",
    "boxqp": "2\n1 -2\n4 3\n3 -6\n",
    "maxcut": "3 3\n1 2 1.5\n3 2 -2\n1 3 4\n",
    "dimacs": "p edge 4 3\ne 1 2\ne 3 2\ne 1 3\n",
}
COMMENTS = {"pop": "#", "sdpa": '"', "gams": "*", "lp": "\\", "pip": "\\", "boxqp": "#", "maxcut": "#", "dimacs": "c"}
COMMENTS |= {"mps": "*", "qplib": "!", "nl": "#", "matpower": "%"}
