"""How fast a live stream can arrive with nothing lost."""

import numpy as np
from ingest_rig import SIZE, measure

RATE_HZ = 50e6
DURATION_S = 60


def test_50_msps_of_cs16_over_zeromq_for_a_minute(benchmark, report):
    outcome = benchmark.pedantic(measure, (RATE_HZ, DURATION_S), rounds=1)
    status = outcome.status
    report(
        "50 MS/s of cs16 over loopback ZeroMQ, N=2^20, 60 s",
        f"{status['lost_samples']} samples lost, {status['frames']} frames, {outcome.cores:.2f} cores, "
        f"latency {1000 * np.percentile(outcome.latencies_s, 99):.0f} ms (99 %), "
        f"{max(outcome.resident_mb):.0f} MB",
        "no loss",
    )
    assert status["lost_samples"] == 0
    assert status["frames"] == (RATE_HZ * DURATION_S - SIZE) // (SIZE // 2) + 1
    assert outcome.missed_frames == 0
