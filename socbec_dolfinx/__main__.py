"""`python -m socbec_dolfinx`."""

import sys

from socbec_dolfinx.cli.main import main

sys.exit(main())
