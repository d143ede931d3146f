"""``python -m l2graph`` is the ``l2graph`` command."""

import sys

from l2graph.cli import main

if __name__ == "__main__":
    sys.exit(main())
