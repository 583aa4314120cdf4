"""``sm-envmodels batch``."""

import argparse
import sys

from sm_envmodels.base.errors import counted, one_line
from sm_envmodels.base.notices import WarningLog, with_code
from sm_envmodels.batch.run import batch_loads
from sm_envmodels.cli.inputs import reader_options
from sm_envmodels.cli.settings import chosen_settings, driver_options

SOME_SITES_FAILED = 3


def run(arguments: argparse.Namespace) -> int:
    for_samples, for_flow = reader_options(arguments)
    drivers = driver_options(arguments)
    with WarningLog() as log:
        results = batch_loads(
            arguments.sites,
            arguments.out,
            samples_options=for_samples,
            flow_options=for_flow,
            exog_options=drivers["exog"],
            sensor_options=drivers["sensor"],
            total=arguments.total,
            n_jobs=arguments.jobs,
            scheduler=arguments.scheduler,
            progress=arguments.progress,
            **chosen_settings(arguments),
        )
    status = results.status
    # The failed sites are listed below, each with its reason.
    for message in (notice for notice in log.messages if notice.code != "sites_failed"):
        print(f"sm-envmodels: warning: {one_line(message)}", file=sys.stderr)
    failed = status[status["status"] == "failed"]
    for row in failed.itertuples():
        print(one_line(f"sm-envmodels: {row.site} failed: {row.reason}"), file=sys.stderr)
    counts = ", ".join(f"{sum(status['status'] == s)} {s}" for s in ("done", "unchanged", "failed"))
    print(f"{counted(len(status), 'site')}: {counts}. The results are in {arguments.out}.")
    if warned := int((status["warnings"] != "").sum()):
        print(f"status.csv lists warnings for {counted(warned, 'site')}.")
    lacks_total = bool(with_code(log.messages, "no_total"))
    if arguments.total and not lacks_total:
        print(f"Their total is in total.csv. {results.total()['assumed'][0]}")
    return SOME_SITES_FAILED if len(failed) else int(lacks_total)
