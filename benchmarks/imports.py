"""Time and peak memory of `edge-agent import` on synthetic counts, for a year and for ten."""

import os
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np

MOVEMENTS = [approach + turn for approach in ("NB", "SB", "EB", "WB") for turn in "LTR"]
MINUTES = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(1440)]
COUNTS = np.random.default_rng(0).poisson(np.tile([1, 8, 2], 4), (1440, 12)).tolist()


def wide():
    lines = (f"DAY {time},{','.join(map(str, row))}\n" for time, row in zip(MINUTES, COUNTS, strict=True))
    return f"timestamp,{','.join(MOVEMENTS)}\n", "".join(lines)


def long():
    cells = (
        (time, *cell) for time, row in zip(MINUTES, COUNTS, strict=True) for cell in zip(MOVEMENTS, row, strict=True)
    )
    return "timestamp,class,movement,volume\n", "".join(f"DAY {time},Light,{m},{n}\n" for time, m, n in cells if n)


def by_detector():
    """Quarter hours at two intersections, with twelve detectors each."""
    lines = (
        f"DAY {time},{site},{detector},{n + site}\n"
        for time, row in zip(MINUTES[::15], COUNTS, strict=False)
        for site in (1, 2)
        for detector, n in enumerate(row, 1)
    )
    return "TimeStamp,DeviceId,Detector,Total\n", "".join(lines)


RUNS = [(wide, 365), (wide, 3652), (by_detector, 365), (by_detector, 3652), (long, 365)]


def main():
    for table, days in RUNS:
        name, (header, day) = table.__name__, table()
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "export.csv")
            with source.open("w") as stream:
                stream.write(header)
                stream.writelines(day.replace("DAY", str(date(2014, 1, 1) + timedelta(n))) for n in range(days))
            command = [sys.executable, "-m", "edge_agent", "import", str(source), "--each", "-o", f"{folder}/out"]
            quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
            _, status, used = os.wait4(os.posix_spawn(sys.executable, command, os.environ, file_actions=quiet), 0)
            assert status == 0
            print(
                f"{name}, {days} days, {source.stat().st_size / 2**20:.0f} MB: "
                f"{used.ru_utime + used.ru_stime:.1f} s of processor, {used.ru_maxrss / 1024:.0f} MB"
            )


if __name__ == "__main__":
    main()
