"""Ten minutes behind a `spectrum` subscriber that never reads, while another takes every `peaks` message.

python benchmarks/soak_publisher.py [--rate 50e6] [--seconds 600] [options of `run`]
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from ingest_rig import measure

MAX_RESIDENT_MB = 500
MAX_GROWTH_MB = 10


def main():
    sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
    parser = argparse.ArgumentParser(allow_abbrev=False)
    parser.add_argument("--rate", type=float, default=50e6)
    parser.add_argument("--seconds", type=float, default=600)
    arguments, words = parser.parse_known_args()
    outcome = measure(arguments.rate, arguments.seconds, *words, stalled_subscriber=True)
    # The first fifth is left out: the ring and the stalled subscriber's queue fill then.
    tenths = [float(np.median(part)) for part in np.array_split(outcome.resident_mb, 10)]
    growth_mb, peak_mb = tenths[-1] - tenths[2], max(outcome.resident_mb)
    print("resident MB in each tenth of the run:", *(f"{each:.0f}" for each in tenths))
    print(f"peak {peak_mb:.0f} MB, growth {growth_mb:+.1f} MB")
    print(
        f"{outcome.status['frames']} frames, of which the reading subscriber missed {outcome.missed_frames}"
    )
    print(
        f"{outcome.status['lost_samples']} samples lost; dropped before the publisher:",
        outcome.status["sink_drops"],
    )
    return not (peak_mb < MAX_RESIDENT_MB and growth_mb < MAX_GROWTH_MB and outcome.missed_frames == 0)


if __name__ == "__main__":
    sys.exit(main())
