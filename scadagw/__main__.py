import sys

from scadagw.cli.main import main

sys.exit(main())
