"""`python -m svjax`."""

import sys

from svjax.cli import main

sys.exit(main())
