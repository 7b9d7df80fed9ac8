"""The fleet's tables. Of the rows with one key, the highest `version` counts, so every query says FINAL."""

from collections.abc import Iterable

#: A change to these tables raises it, migrates the older ones, and adds a frozen sample to the tests.
FORMAT = 2
#: The sums that every array has. Any other goes into the map `more`.
SUMS = (
    "covered_h", "g_h", "g", "g2", "sunlit_h", "ac_h", "ac", "standby_h", "standby", "dc_h", "dc", "air_h", "air",
    "all_air_h", "all_air", "t_sunlit_h", "t_g", "t_gt", "k_sunlit_h", "k_g", "k_ac", "kt_sunlit_h", "kt_g", "kt_gt",
    "capture_h", "capture_g", "capture_dc", "bos_h", "bos_dc", "bos_ac", "unmatched_h", "long_h", "long_g_h",
    "due_h", "running_h", "g_days", "g_on_days", "g_whole", "ac_days", "ac_on_days", "ac_whole", "dc_days",
    "dc_on_days", "dc_whole", "bought_h", "bought", "sold_h", "sold",
    "g_horizontal", "g_sunshine_fitted", "g_sunshine_published",
)  # fmt: skip
#: In the order of their columns; format 1 ends at "unexplained". A cause that a later version adds counts as that.
CAUSES = (
    "shading", "incidence", "soiling", "temperature", "dc_circuit", "mismatch", "inverter", "standby", "outage",
    "capacity", "grid_voltage", "fluctuation", "high_voltage", "battery_full", "battery", "unexplained",
    "offset", "array_fault", "snow", "curtailment",
)  # fmt: skip

_NAME = "LowCardinality(String)"
_NUMBER = "Nullable(Float64)"
_VERSION = "version UInt64 CODEC(Delta, ZSTD)"
_DAY = f"site {_NAME}, array {_NAME}, day Date CODEC(Delta, ZSTD), {_VERSION}, deleted UInt8"
_BY_DAY = "ReplacingMergeTree(version, deleted) PARTITION BY toYear(day) ORDER BY (site, array, day)"
_STATS = f"Tuple(mean {_NUMBER}, min {_NUMBER}, max {_NUMBER}, std {_NUMBER}, n Nullable(UInt32), increase {_NUMBER})"

#: Each table's columns and engine.
TABLES = {
    "records": (
        f"site {_NAME}, start DateTime('UTC') CODEC(Delta, ZSTD), seconds UInt32, {_VERSION}, deleted UInt8, "
        f"channels Map({_NAME}, {_STATS}) CODEC(ZSTD), sampled_s Nullable(UInt32), "
        f"missed Map({_NAME}, Map({_NAME}, UInt32)), unsynchronised Bool, moved_s Int64",
        "ReplacingMergeTree(version, deleted) PARTITION BY toYYYYMM(start) ORDER BY (site, start, seconds)",
    ),
    "days": (f"{_DAY}, {', '.join(f'{key} Float64' for key in SUMS)}, more Map({_NAME}, Float64)", _BY_DAY),
    "losses": (
        f"{_DAY}, level UInt8, sunlit Bool, rated_wh Float64, ac_wh Float64, "
        + ", ".join(f"{cause}_wh {_NUMBER}" for cause in CAUSES),
        _BY_DAY,
    ),
    "sites": (
        f"site String, {_VERSION}, timezone {_NAME}, latitude {_NUMBER}, longitude {_NUMBER}, arrays Map(String, Tuple("
        f"rated_power_w Float64, temp_coefficient_pct {_NUMBER}, temp_coefficient_assumed Bool, "
        "mounting Nullable(String))), description String CODEC(ZSTD)",
        "ReplacingMergeTree(version) ORDER BY site",
    ),
    "heard": ("site String, live Bool, until DateTime('UTC')", "ReplacingMergeTree(until) ORDER BY (site, live)"),
    "retired": (
        f"site String, {_VERSION}, deleted UInt8, time DateTime('UTC')",
        "ReplacingMergeTree(version, deleted) ORDER BY site",
    ),
    "skipped": (
        "site String, topic String, digest UInt64, time DateTime('UTC'), bytes UInt64, reason String",
        "ReplacingMergeTree(time) ORDER BY (site, topic, digest) TTL time + INTERVAL 90 DAY",
    ),
    # Last: once it has its row, all the others exist.
    "about": ("format UInt32, client_id String", "MergeTree ORDER BY client_id"),
}
#: What is acknowledged must outlive a power cut. Merged parts being safe too, their sources can go soon.
_DURABLE = (
    "fsync_after_insert = 1, fsync_part_directory = 1, min_rows_to_fsync_after_merge = 1, old_parts_lifetime = 30"
)


def create_table(name: str) -> str:
    columns, engine = TABLES[name]
    return f"CREATE TABLE IF NOT EXISTS {name} ({columns}) ENGINE = {engine} SETTINGS {_DURABLE}"


def add_causes(causes: Iterable[str]) -> str:
    """Return what follows `ALTER TABLE losses`. The days that are there have NULL: they did not separate these."""
    return ", ".join(f"ADD COLUMN IF NOT EXISTS {cause}_wh {_NUMBER}" for cause in causes)
