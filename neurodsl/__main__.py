import sys

from neurodsl.cli.main import main

sys.exit(main())
