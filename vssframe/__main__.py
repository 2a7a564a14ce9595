"""``python -m vssframe`` is the ``vssframe`` command."""

import sys

from vssframe.cli import main

sys.exit(main())
