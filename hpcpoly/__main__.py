import sys

from hpcpoly.cli.main import main

sys.exit(main())
