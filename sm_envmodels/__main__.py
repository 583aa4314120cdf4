from sm_envmodels.cli.main import main

raise SystemExit(main())
