"""Makes synthetic counts up to today for compose.yaml, and the first time trains on the days before."""

import sys
import time
from datetime import timedelta

from edge_agent import api
from edge_agent.config.load import load_config
from edge_agent.history.write import write_history
from edge_agent.sim.traffic import synthetic_history

config = load_config(sys.argv[1])
today = config.calendar.local(time.time()).date()
counts = config.state_dir / "synthetic.csv"
write_history(synthetic_history(config.calendar, config.site.intersection.movements, today, 183, unusual=today), counts)
(config.state_dir / "today").write_text(str(today))
if not config.model.path.exists():
    api.train([counts], sys.argv[1], until=today - timedelta(days=1))
