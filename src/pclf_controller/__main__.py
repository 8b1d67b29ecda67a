"""``python -m pclf_controller`` is the ``pclf`` command."""

import sys

from pclf_controller.cli.main import main

sys.exit(main())
