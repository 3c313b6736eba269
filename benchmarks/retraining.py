"""Weekly retraining on a real signal's counts: each attempt's outcome, processor time and peak memory.

    python -m benchmarks.retraining [SITE] [WEEKS]

The counts are read from the folder that EDGE_AGENT_DATA names, by default ../shared. The store is given them all.
"""

import json
import os
import subprocess
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path

from edge_agent.config.load import load_config
from edge_agent.history.read import read_history
from edge_agent.service.settings.manager import SettingsManager
from tests.support.processes import COMMAND
from tests.support.retraining import fill_store
from tests.support.sites import shared, write_site

TRAINED_UNTIL = date(2023, 9, 16)
MEASURED = ("/usr/bin/env", "OPENBLAS_NUM_THREADS=1", *COMMAND)


def retrain(site, until):
    with subprocess.Popen(
        [*MEASURED, "retrain", "-c", site, f"--until={until}", "--json"], stdout=subprocess.PIPE
    ) as child:
        attempt = json.load(child.stdout)
        return attempt, os.wait4(child.pid, 0)[2]


def main(name="udot_7241", weeks="6"):
    with tempfile.TemporaryDirectory() as folder:
        site = write_site(Path(folder), shared(f"sites/{name}.yaml"), control={"strategy": "delay"})
        config, counts = load_config(site), shared(f"data/{name}.csv")
        subprocess.run(
            [*COMMAND, "train", counts, "-c", site, f"--until={TRAINED_UNTIL}"], check=True, capture_output=True
        )
        fill_store(config, read_history([counts], config.calendar, config.site.intersection.movements))
        (manager := SettingsManager(site)).start()
        for week in range(1, int(weeks) + 1):
            until = TRAINED_UNTIL + timedelta(weeks=week)
            attempt, usage = retrain(site, until)
            print(
                f"{until}: {usage.ru_utime + usage.ru_stime:.1f} s of CPU, {usage.ru_maxrss / 1024:.0f} MB at the peak"
            )
            print(f"  {attempt['outcome']}. {attempt['reason']}")
            if advice := attempt["recommendation"]:
                print(f"  {advice['detail']}")
            manager.activate_retrained(until + timedelta(days=2))


if __name__ == "__main__":
    main(*sys.argv[1:])
