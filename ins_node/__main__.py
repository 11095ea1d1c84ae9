"""`python -m ins_node` is the `ins` command."""

import sys

from ins_node.cli import main

sys.exit(main())
