import sys

from proxycbf_ros.cli.main import main

sys.exit(main())
