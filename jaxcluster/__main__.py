from jaxcluster.cli import main

raise SystemExit(main())
