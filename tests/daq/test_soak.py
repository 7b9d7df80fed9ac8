"""A simulated day of every fault. `make soak` runs a month."""

import os
from datetime import UTC, datetime

import pytest

from daq.store.model import is_derived
from drivers.sim.faults import WIRE_FAULTS
from tests.support import at, eventually
from tests.support.daemon import query, stored
from tests.support.reports import report
from tests.support.soak import CHANNELS, COUNTERS, DEVICES, GAIN, POWER_W, START, Soak, base

DAYS, SEED = float(os.environ.get("SOAK_DAYS", 1)), int(os.environ.get("SOAK_SEED", 1))


def samples_in(record, name):
    if (stats := record.channels[name]) is None:
        return 0
    floor = base(name, record.start)
    mask = round((stats.mean - floor) * stats.n)
    assert 0 < mask < 64 and mask.bit_count() == stats.n, (name, record)
    assert (stats.mean - floor) * stats.n == pytest.approx(mask, abs=1e-4), (name, record)
    return mask


def heard(subscriber):
    """Return the records that a subscriber ends up with, in the order in which they reached their place."""
    records, seen = {}, set()
    for payload in subscriber.on("record"):
        if (text := str(payload)) not in seen:
            seen.add(text)
            records.pop(at(payload.get("moved_from", payload["start"])), None)
            records.pop(at(payload["start"]), None)
            records[at(payload["start"])] = payload
    return records


@pytest.mark.timeout(400 * max(DAYS, 1))
def test_the_store_and_a_subscriber_hold_what_the_simulators_served(tmp_path, broker, subscribe):
    subscriber = subscribe(broker.start_guarded().port, name="kept")
    soak = Soak(tmp_path, broker, subscriber, SEED)
    soak.run(DAYS)
    assert soak.happened.keys() >= WIRE_FAULTS.keys()
    for log in soak.logs:
        assert b"Traceback" not in log and b"unexpectedly" not in log, log.decode()
    assert query(soak.site, "PRAGMA integrity_check") == [("ok",)]
    assert query(soak.site, "SELECT count(*) FROM unplaced") == [(0,)]

    records = {record.start: record for record in stored(soak.site)[:-1]}
    due = {minute for minute in range(START, soak.now_s - 10, 60) if soak.down[minute] < 6}
    assert due - soak.killed <= records.keys() <= due

    served, missing, gained = 0, 0, dict.fromkeys(COUNTERS, 0)
    for minute, record in records.items():
        masks = {name: samples_in(record, name) for name in CHANNELS}
        assert not any(mask & ~soak.served[name, minute] for name, mask in masks.items()), record
        ticks = (record.sampled_s or 60) // 10
        for device in DEVICES:
            lacking = sum(not masks[f"{device}.a"] & masks[f"{device}.b"] & 1 << n for n in range(6)) - (6 - ticks)
            counted = sum(record.missed.get(device, {}).values())
            # Impossible readings are counted too.
            assert counted == lacking or (device == "net" and counted > lacking), record
        if minute not in soak.killed:
            assert ticks == 6 - soak.down[minute], record
            served += sum(soak.served[name, minute].bit_count() for name in CHANNELS)
            missing += sum((soak.served[name, minute] ^ mask).bit_count() for name, mask in masks.items())
        for name in COUNTERS:
            gained[name] += ((stats := record.channels[name]) and stats.increase) or 0
            assert gained[name] <= GAIN * (minute + 60 - START) / 10, (name, record)
        assert (power := record.channels["net.p"]) is None or power.min == power.max == POWER_W, record
    # A reply also comes too late when this machine stalls, and one to a fence is not kept.
    assert missing < 0.01 * served
    made_wh = GAIN * (soak.now_s - START) / 10
    assert min(gained.values()) > 0.97 * made_wh, gained
    (row,) = report(soak.site, first=datetime.fromtimestamp(START, UTC).date())
    assert 0.97 * made_wh < 1000 * row["ac_energy_kwh"] < 1.02 * made_wh and not row["impossible_values"], row
    assert not query(soak.site, "SELECT message FROM events WHERE kind = 'rating'")

    eventually(lambda: max(records) in heard(subscriber))
    received = {minute: payload for minute, payload in heard(subscriber).items() if minute != soak.now_s - 10}
    assert list(received) == list(records)
    for minute, record in records.items():
        means = {name: stats and stats.mean for name, stats in record.channels.items() if not is_derived(name)}
        assert {name: stats["mean"] for name, stats in received[minute]["channels"].items()} == means
    print(f"\n{len(records)} records; {missing} of {served} whole replies not stored; {dict(soak.happened)}")
    print(f"of {made_wh:.0f} Wh, the counters gained {gained}, and the report has {1000 * row['ac_energy_kwh']:.0f}")
