"""Builds the Grafana dashboard. Run it after a change: `python deploy/grafana/dashboard.py`."""

from pathlib import Path
from typing import Any

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models.dashboard import DashboardCursorSync, Threshold, ThresholdsMode

OUTPUT = Path(__file__).parent / "dashboards" / "pulsewarden.json"
_PROMETHEUS = options.DataSourceRef(type_val="prometheus", uid="prometheus")


def _rate(counter: str, by: str = "") -> str:
    total = f"sum by ({by}) " if by else "sum"
    return f"{total}(rate(pulsewarden_{counter}[$__rate_interval]))"


def _share(counter: str, by: str) -> str:
    return f"{_rate(counter, by)} / scalar({_rate(counter)})"


def _percentiles(histogram: str) -> dict[str, str]:
    buckets = _rate(f"{histogram}_bucket", "le")
    return {f"p{p}": f"histogram_quantile(0.{p}, {buckets})" for p in (50, 99)}


def _of_processes(template: str) -> dict[str, str]:
    return {
        f"{part} {{{{instance}}}} {{{{worker}}}}": template.format(part)
        for part in ("api", "worker")
    }


def _figure(
    title: str, about: str, query: str, unit: str = "none", bad: tuple[float, str] | None = None
) -> stat.Panel:
    """The value now, which takes a colour from a level up."""
    steps = [Threshold(color="text"), *([Threshold(value=bad[0], color=bad[1])] if bad else [])]
    return (
        stat.Panel()
        .title(title)
        .description(about)
        .datasource(_PROMETHEUS)
        .with_target(prometheus.Dataquery().ref_id("A").expr(query).instant())
        .unit(unit)
        .thresholds(dashboard.ThresholdsConfig().mode(ThresholdsMode.ABSOLUTE).steps(steps))
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .graph_mode(options.BigValueGraphMode.NONE)
        .span(4)
        .height(4)
    )


def _chart(
    title: str, about: str, queries: dict[str, str], unit: str, *, stacked: bool = False
) -> timeseries.Panel:
    """`queries` are by legend."""
    legend = common.VizLegendOptions().show_legend(True).placement(options.LegendPlacement.BOTTOM)
    stacking = options.StackingMode.NORMAL if stacked else options.StackingMode.NONE
    panel = (
        timeseries.Panel()
        .title(title)
        .description(about)
        .datasource(_PROMETHEUS)
        .unit(unit)
        .min(0)
        .legend(legend.display_mode(options.LegendDisplayMode.LIST))
        .stacking(common.StackingConfig().mode(stacking))
        .fill_opacity(60 if stacked else 0)
        .span(8)
        .height(8)
    )
    for letter, (name, query) in zip("ABCD", queries.items(), strict=False):
        panel.with_target(
            prometheus.Dataquery().ref_id(letter).expr(query).legend_format(name).range()
        )
    return panel


def _now() -> list[Any]:
    models = _figure("Models", "The model of each kind of verdict.", "").targets(
        [
            prometheus.Dataquery()
            .ref_id("A")
            .expr("count by (kind, model) (pulsewarden_model_info)")
            .legend_format("{{kind}}: {{model}}")
            .instant()
        ]
    )
    return [
        _figure("Live beds", "Beds that send packets.", 'max(pulsewarden_beds{state="live"})'),
        _figure(
            "Stale beds",
            "Beds that have fallen silent and were not discharged.",
            'max(pulsewarden_beds{state="stale"})',
            bad=(1, "orange"),
        ),
        _figure("Workers", "Workers that Prometheus reaches.", "count(pulsewarden_worker_shards)"),
        _figure(
            "Shards without an owner",
            "Their beds get no verdicts.",
            "max(pulsewarden_shards_unowned)",
            bad=(1, "red"),
        ),
        _figure(
            "Oldest unscored packet",
            "How far verdicts are behind.",
            "max(pulsewarden_backlog_age_seconds)",
            "s",
            bad=(30, "red"),
        ),
        _figure(
            "Dead letters",
            "Packets that could not be scored and were set aside.",
            "max(pulsewarden_dead_letters)",
            bad=(1, "orange"),
        ),
        _figure(
            "Store reachable",
            "0 if an API process cannot use Redis.",
            "min(pulsewarden_store_up)",
            "bool_yes_no",
        ),
        _figure(
            "Store full",
            "Whether packets are refused for want of memory or disk.",
            "max(pulsewarden_store_full)",
            "bool_yes_no",
            bad=(1, "red"),
        ),
        models.text_mode(options.BigValueTextMode.NAME).span(16).height(4),
    ]


def _packets() -> list[Any]:
    return [
        _chart(
            "Packets received",
            "Packets and readings a second, by the API's answer. 'unavailable' is a 503.",
            {"{{outcome}}": _rate("packets_total", "outcome")},
            "short",
            stacked=True,
        ),
        _chart(
            "Packets processed",
            "A second, by what the workers made of them, 'backfilled' and 'conflict' included.",
            {"{{outcome}}": _rate("worker_packets_total", "outcome")},
            "short",
            stacked=True,
        ),
        _chart(
            "Beds",
            "Many beds going stale at once point to a gateway.",
            {"{{state}}": "max by (state) (pulsewarden_beds)"},
            "none",
            stacked=True,
        ),
        _chart(
            "Acknowledged and not stored",
            "Rows a second, by cause. /v1/senders has the senders and the codes.",
            {"{{reason}}": _rate("skipped_total", "reason")},
            "short",
            stacked=True,
        ),
        _chart(
            "Beds with a confused feed",
            "Their warnings in /v1/beds say more.",
            {
                "two sources": "max(pulsewarden_beds_in_conflict)",
                "clock in doubt": "max(pulsewarden_beds_clock_in_doubt)",
                "wrong wave": "max(pulsewarden_beds_wrong_wave)",
            },
            "none",
        ),
        _chart(
            "Verdict latency",
            "From a packet's arrival to the commit of its verdicts.",
            _percentiles("verdict_latency_seconds"),
            "s",
        ),
        _chart(
            "Backlog",
            "Packets that are stored and not yet scored.",
            {"packets": "max(pulsewarden_backlog_packets)"},
            "short",
        ),
        _chart(
            "Backlog against its limit",
            "At 100% packets are refused.",
            {"used": "max(pulsewarden_backlog_packets) / max(pulsewarden_backlog_limit_packets)"},
            "percentunit",
        ),
        _chart(
            "Age of the backlog",
            "How long the oldest unscored packet has waited.",
            {"oldest": "max(pulsewarden_backlog_age_seconds)"},
            "s",
        ),
    ]


def _verdicts() -> list[Any]:
    return [
        _chart(
            "Pulse verdicts",
            "Share of the items of kind 'pulses'.",
            {"{{verdict}}": _share('verdicts_total{kind="pulses"}', "verdict")},
            "percentunit",
            stacked=True,
        ).max(1),
        _chart(
            "Spread of pulse scores",
            "Share by tenth of p_artifact. A lasting change of shape is drift.",
            {"from {{band}}": _share('scores_total{kind="pulses"}', "band")},
            "percentunit",
            stacked=True,
        ).max(1),
        _chart(
            "Verdicts of every kind",
            "Items published a second.",
            {"{{kind}} {{verdict}}": f"{_rate('verdicts_total', 'kind, verdict')} > 0"},
            "short",
        ),
    ]


def _lines_and_alarms() -> list[Any]:
    return [
        _chart(
            "Arterial verdicts",
            "Share of the items of kind 'arterial'.",
            {"{{verdict}}": _share('verdicts_total{kind="arterial"}', "verdict")},
            "percentunit",
            stacked=True,
        ).max(1),
        _chart(
            "Faults of arterial lines",
            "How many lines show each fault, on average.",
            {"{{reason}}": _rate("arterial_artifact_seconds_total", "reason")},
            "short",
            stacked=True,
        ),
        _chart(
            "Alarms by finding",
            "Monitor alarms in the last hour. No finding silences an alarm.",
            {"{{finding}}": "sum by (finding) (increase(pulsewarden_alarms_total[1h]))"},
            "short",
            stacked=True,
        ),
        _chart(
            "Alarms by type",
            "Monitor alarms in the last hour, by what they announced and what the signals showed.",
            {
                "{{type}} {{finding}}": (
                    "sum by (type, finding) (increase(pulsewarden_alarms_total[1h])) > 0"
                )
            },
            "short",
        ).span(24),
    ]


def _room() -> list[Any]:
    return [
        _chart(
            "Redis memory",
            "At its limit Redis refuses packets. A limit of 0 is none.",
            {
                "used": "max(pulsewarden_redis_memory_bytes)",
                "limit": "max(pulsewarden_redis_memory_limit_bytes)",
            },
            "bytes",
        ),
        _chart(
            "Free disk space",
            "Of the data folder and the archive. The disk of your own Redis is not seen.",
            {
                "{{folder}}": "min by (folder) (pulsewarden_disk_free_bytes)",
                "{{folder}}: nearly full": "max by (folder) (pulsewarden_disk_low_bytes)",
            },
            "bytes",
        ),
        _chart(
            "Archive lag",
            "How long history has been overdue. It waits in Redis's memory.",
            {"lag": "max(pulsewarden_archive_lag_seconds)"},
            "s",
        ),
        _chart(
            "Archive trouble",
            "/readyz gives the cause of a failure.",
            {
                "failing": "max(pulsewarden_archive_failing)",
                "failures a minute": (
                    "60 * max(rate(pulsewarden_archive_failures_total[$__rate_interval]))"
                ),
                "shards with erasures to do": "max(pulsewarden_archive_pending_erasures)",
            },
            "short",
        ),
        _chart(
            "Archive files",
            "Compaction and retention keep their number down.",
            {"files": "max(pulsewarden_archive_files)"},
            "short",
        ),
    ]


def _resources() -> list[Any]:
    return [
        _chart(
            "Processor",
            "Share of one core. A process that nears 100% needs another beside it.",
            _of_processes("rate(pulsewarden_{}_process_cpu_seconds_total[$__rate_interval])"),
            "percentunit",
        ),
        _chart(
            "Process memory",
            "Resident memory.",
            _of_processes("pulsewarden_{}_process_resident_memory_bytes"),
            "bytes",
        ),
        _chart(
            "HTTP requests",
            "By status.",
            {"{{status}}": _rate("http_requests_total", "status")},
            "reqps",
            stacked=True,
        ),
        _chart("HTTP latency", "Of all routes.", _percentiles("http_request_seconds"), "s"),
        _chart(
            "WebSockets",
            "Open ones, and those that the service closes a minute.",
            {
                "open": "sum(pulsewarden_stream_clients)",
                "closed: {{reason}}": f"60 * {_rate('stream_drops_total', 'reason')}",
            },
            "short",
        ),
    ]


def build() -> str:
    """In the classic schema, which older Grafanas read too."""
    board = (
        dashboard.Dashboard("Pulsewarden")
        .uid("pulsewarden")
        .tags(["pulsewarden"])
        .refresh("30s")
        .time("now-3h", "now")
        .tooltip(DashboardCursorSync.CROSSHAIR)
    )
    rows = {
        "Now": _now(),
        "Packets": _packets(),
        "Verdicts": _verdicts(),
        "Arterial lines and alarms": _lines_and_alarms(),
        "Room": _room(),
        "Resources": _resources(),
    }
    for row_number, (title, panels) in enumerate(rows.items(), start=1):
        board.with_row(dashboard.Row(title).id(100 * row_number))
        for number, panel in enumerate(panels, start=100 * row_number + 1):
            board.with_panel(panel.id(number))
    return f"{JSONEncoder(sort_keys=True, indent=1).encode(board.build())}\n"


if __name__ == "__main__":
    OUTPUT.write_text(build(), encoding="utf-8")
